"""`tune` on random PID loops, against the best design that SLSQP finds on the exact response.

The job is the least root ISE after a load step, under limits on the peak sensitivity and on the
gain from the set-point to the control. Units of gain and of time each span six decades. Every
result is judged with the exact dead time.
"""

import itertools
import time
from dataclasses import dataclass

import control as ct
import numpy as np
from scipy.optimize import minimize

import control_dist as cd
from control_dist import blocks, goals

KINDS = "lag", "delay", "lags", "integrating", "inverse", "unstable", "resonant", "stiff"


@dataclass
class Job:
    """``gain · Π (1 − s / zero) / (sⁱ Π (1 − s / pole)) · exp(−delay s)``, and what is asked."""

    kind: str
    gain: float
    zeros: np.ndarray
    poles: np.ndarray
    integrators: int
    delay: float
    peak: float
    derivative: bool
    noise: float = np.inf
    ultimate_gain: float = np.nan
    ultimate_frequency: float = np.nan

    def response(self, omega: np.ndarray) -> np.ndarray:
        s = 1j * omega[:, None]
        ratio = (1 - s / self.zeros).prod(1) / (1 - s / self.poles).prod(1)
        return self.gain * ratio * np.exp(-self.delay * s[:, 0]) / s[:, 0] ** self.integrators

    def network(self) -> cd.Network:
        roots = self.zeros, self.poles
        above, below = (np.atleast_1d(np.poly(1 / each))[::-1].real for each in roots)
        G = ct.tf(self.gain * above, np.append(below, np.zeros(self.integrators)))
        return cd.partition(cd.tracking_plant(cd.dead_time(G, self.delay)), 1, 1)


def random_job(seed: int) -> Job:
    random = np.random.default_rng([7, seed])

    def size(low: float, high: float) -> float:
        return low * (high / low) ** random.random()

    kind = KINDS[seed % len(KINDS)]
    zeros, delay, integrators = [], 0.0, int(kind in ("integrating", "stiff"))
    if kind == "lag":
        poles, delay = [-1 / size(3, 200), -1 / size(0.05, 2)], 1.0
    elif kind == "delay":
        poles, delay = [-1 / size(0.05, 1), -1 / size(0.05, 0.3)], 1.0
    elif kind == "lags":
        poles = [-size(1, 20) for _ in range(random.integers(3, 7))]
    elif kind == "integrating":
        poles, delay = [-size(0.2, 10)], size(0.1, 1)
    elif kind == "inverse":
        poles, zeros = [-1, -size(1, 3.3), -size(1, 3.3)], [size(0.5, 10)]
    elif kind == "unstable":
        poles, delay = [1, -size(10, 100)], size(0.02, 0.12)
    elif kind == "resonant":
        pole = size(5, 30) * np.exp(1j * np.arccos(-size(0.03, 0.2)))
        poles, delay = [-1, pole, pole.conjugate()], size(0.02, 0.2)
    else:
        poles = [-1, -size(3.3, 100), -size(1e3, 1e6)]
    pace = size(1e-3, 1e3)
    gain = random.choice([-1, 1]) * size(1e-3, 1e3)
    peak = 2.0 if kind == "unstable" else random.choice([1.4, 1.6, 2.0])
    roots = (np.array(each, complex) * pace for each in (zeros, poles))
    job = Job(kind, gain, *roots, integrators, delay / pace, peak, random.random() < 0.7)

    omega = pace * np.geomspace(1e-3, 1e4, 4000)
    sign = np.sign(gain) * (-1 if kind == "unstable" else 1)
    G = sign * job.response(omega)
    first = np.argmax((G.imag[:-1] < 0) & (G.imag[1:] >= 0) & (G.real[1:] < 0))
    job.ultimate_gain = sign / abs(G[first])
    job.ultimate_frequency = omega[first]
    job.noise = size(2, 10) * abs(job.ultimate_gain)
    return job


class Judge:
    """The figures of a PID on the exact response, at twice so many `points`."""

    def __init__(self, job: Job, points: int) -> None:
        scaled = np.union1d(np.geomspace(1e-5, 1e4, points), np.linspace(0.02, 25, points))
        self.job = job
        self.omega = job.ultimate_frequency * scaled
        self.G = job.response(self.omega)

    def __call__(self, kp: float, ki: float, kd: float = 0, tf: float = 0) -> tuple | None:
        """The root ISE and both gains over their limits, or None if the loop is unstable."""
        job, s = self.job, 1j * self.omega
        K = kp + ki / s + kd * s / (tf * s + 1)
        difference = 1 + self.G * K
        # By Nyquist, the phase gains a quarter turn for each integrator and half for each
        # unstable pole.
        turned = np.angle(difference[1:] / difference[:-1]).sum() / (np.pi / 2)
        if abs(turned - 1 - job.integrators - 2 * (job.poles.real > 0).sum()) > 0.9:
            return None
        squares = abs(self.G / difference / s) ** 2
        root = np.sqrt(np.trapezoid(squares, self.omega) / np.pi)
        return root, 1 / abs(difference) / job.peak, abs(K / difference) / job.noise


def best_known(job: Job) -> float:
    """The least root ISE that SLSQP reaches with gains of one sign, from eight starts."""
    judge, fine = Judge(job, 600), Judge(job, 20000)
    rate = job.ultimate_frequency
    units = np.append(job.ultimate_gain * np.array([1, rate, 1 / rate]), 1 / rate)
    count = 4 if job.derivative else 2
    known: dict[bytes, np.ndarray] = {}

    def figures(x: np.ndarray) -> np.ndarray:
        if x.tobytes() not in known:
            found = judge(*units[:count] * np.exp(x))
            logs = np.full(50, 30.0)
            if found:
                bands = np.linspace(0, len(found[1]), 24, endpoint=False).astype(int)
                peaks = [np.maximum.reduceat(each, bands) for each in found[1:]]
                noise = np.exp(x[2] - x[3] - x[0]) / 100 if job.derivative else 0.5
                logs = np.log(np.concatenate([[found[0], noise], *peaks]))
            known[x.tobytes()] = logs
        return known[x.tobytes()]

    least = np.inf
    for kp, slow, lead in itertools.product((0.35, 0.05), (0.1, 0.01), (0.7, 0.1)[: count // 2]):
        x = np.log([kp, kp * slow, kp * lead, 0.2])[:count]
        if figures(x)[0] == 30:
            continue
        limits = {"type": "ineq", "fun": lambda x: -figures(x)[1:]}
        x = minimize(
            lambda x: figures(x)[0],
            x,
            method="SLSQP",
            constraints=limits,
            bounds=count * [(-14, 5)],
        ).x
        found = fine(*units[:count] * np.exp(x))
        if found and max(found[1].max(), found[2].max()) < 1.002:
            least = min(least, found[0])
    return least


def tuned(job: Job) -> tuple[float, float]:
    """The root ISE of `tune`'s design, or ``inf`` if that misses a limit; and the seconds."""
    net, load = job.network(), goals.Step(inputs="load", outputs="e")
    limits = [goals.Sensitivity(job.peak), goals.Gain(job.noise, inputs="r", outputs="u")]
    begun = time.perf_counter()
    try:
        K = cd.tune(net, load, limits, blocks=blocks.PID(kd=None if job.derivative else 0))
    except cd.SynthesisError:
        return np.nan, time.perf_counter() - begun
    seconds = time.perf_counter() - begun
    found = Judge(job, 20000)(**K.parameters[0])
    met = found and max(found[1].max(), found[2].max()) < 1.005
    return found[0] if met else np.inf, seconds
