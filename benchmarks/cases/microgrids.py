"""Inverters under droop control, and the jobs of their secondary control.

With the droop ``m`` and the lines ``b``, ``θ̇ = f`` and
``0.1 ḟ = u − f − m (load + Σ b sin(θ − θ_j))``.
"""

import time
from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp

import control_dist as cd
from control_dist import blocks, goals

ERROR = goals.Step(inputs="load", outputs="f")
# The least root ISE on the ring of 12, from SLSQP on dense equations.
BEST_ISE = 1.2484


def ring(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The droops, and the lines of a ring."""
    random = np.random.default_rng(0)
    droops = random.choice([0.5, 1.0, 2.0], count)
    lines = np.roll(np.diag(random.uniform(1, 3, count)), 1, 1)
    return droops, lines + lines.T


def lattice(side: int) -> tuple[np.ndarray, sp.csr_array]:
    """The same for a square lattice."""
    random = np.random.default_rng(0)
    lines = sp.csr_array(sp.kronsum(*2 * [sp.eye_array(side, k=1)]))
    lines.data *= random.uniform(1, 3, lines.nnz)
    return random.choice([0.5, 1.0, 2.0], side**2), lines + lines.T


def linear(droops: np.ndarray, lines: Any) -> cd.Network:
    """The network at equal angles, in continuous time."""
    inverters = [
        ct.ss(
            [[0, 1], [0, -10]],
            [[0, 0, 0], [10 * m, -10 * m, 10]],
            [[1, 0], [0, 1], [0, 1]],
            0,
            inputs=["line", f"load[{k}]", f"u[{k}]"],
            outputs=["angle", f"error[{k}]", f"f[{k}]"],
        )
        for k, m in enumerate(droops)
    ]
    return cd.couple(inverters, lines, diffusive=True, nmeas=1, ncon=1)


def nonlinear(droops: np.ndarray, lines: Any) -> ct.NonlinearIOSystem:
    count = len(droops)
    lines = sp.coo_array(lines)

    def rates(t: float, x: np.ndarray, inputs: np.ndarray, params: Any) -> np.ndarray:
        angle, f = np.split(x, 2)
        load, u = np.split(inputs, 2)
        sent = np.bincount(lines.row, lines.data * np.sin(angle[lines.row] - angle[lines.col]))
        return np.append(f, 10 * (u - f - droops * (load + sent)))

    load, u, f = ([f"{name}[{k}]" for k in range(count)] for name in ("load", "u", "f"))
    return ct.nlsys(rates, lambda t, x, *_: x[count:], states=2 * count, inputs=load + u, outputs=f)


def averaging(ki: float, ka: float) -> ct.StateSpace:
    """`Consensus` without `kp`, as a user would write it for `Custom`."""
    return ct.ss(0, [[ka, ki]], [[1], [1]], 0)


def _timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.process_time()
    return call(*arguments, **options), time.process_time() - start


def secondary(custom: bool) -> tuple[float, float]:
    """The root ISE on the ring of 12 over the best, and the seconds."""
    options = {"blocks": blocks.Consensus(kp=0, ka=(0, 10)), "groups": "all", "allow_drift": True}
    if custom:
        options |= {"blocks": blocks.Custom(averaging, ki=-1, ka=(0, 1, 10)), "diffusive": True}
    hard = [goals.Margins(disk=1), goals.Poles(decay=0.1)]
    cd.tune(linear(*ring(3)), ERROR, hard, starts=1, **options)  # loads the kernels
    K, seconds = _timed(cd.tune, linear(*ring(12)), ERROR, hard, **options)
    return K.report[0].achieved / BEST_ISE, seconds


def late_and_lost() -> tuple[float, float]:
    """On 20 nonlinear inverters: what is left of the error or of wrong shares, and the seconds."""
    grid = ring(20)
    shares = np.linspace(0.5, 2, 20)
    K, seconds = _timed(
        cd.tune,
        ct.c2d(linear(*grid), 0.05),
        ERROR,
        [goals.Margins(disk=0.8), goals.Poles(decay=0.01)],
        blocks=blocks.Consensus(share=shares),
        groups="all",
        delay=2,
        allow_drift=True,
    )
    response = cd.sampled_response(nonlinear(*grid), K, [0, 1800], np.eye(20)[3], loss=0.1)
    f, u = np.split(np.asarray(response.outputs)[:, -1], 2)
    return max(abs(f).max(), np.ptp(u / shares) / np.mean(u / shares)), seconds


def _simple_design(net: cd.Network) -> cd.Controller:
    block = blocks.Consensus(kp=0, ka=(0.5, 2))
    return cd.tune(net, ERROR, goals.Margins(disk=1), blocks=block, groups="all", allow_drift=True)


def copying() -> float:
    """The seconds of `replicate`, from a ring of 12 to a lattice of 900."""
    return _timed(cd.replicate, _simple_design(linear(*ring(12))), linear(*lattice(30)))[1]


def simulating() -> float:
    """The seconds for 1,000 samples of 1,024 nonlinear inverters, with lost messages."""
    grid = lattice(32)
    K = _simple_design(linear(*ring(6)).sample_locally(0.005))
    K = cd.with_limits(cd.replicate(K, linear(*grid).sample_locally(0.005)), (-1, 1))
    loads = np.random.default_rng(0).uniform(0, 0.5, 1024)
    times = K.dt * np.arange(1000)
    return _timed(cd.sampled_response, nonlinear(*grid), K, times, loads, loss=0.1)[1]
