"""Specifications in time, for `requirements.py`. Times are processor times.

Each row has the fields of that script's `Figure`, and comes from a simulation of its own.
"""

import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import control as ct
import numpy as np
from process_plants import platoon

import control_dist as cd
from control_dist import blocks, goals

Rows = Iterator[tuple[Any, ...]]

s = ct.tf("s")
# The plant, its dead time, the most gain from noise to the control, and the IAE that SLSQP reaches.
LOOPS = {
    "balanced": (1 / (s + 1) ** 4, 0, 10, 2.561),
    "lag": (1 / (20 * s + 1), 1, 50, 0.5325),
    "integrating": (1 / s, 1, 3, 12.75),
}
# The simulations here agree with exact values to about this factor.
MET = 1.001


def tuned(*arguments: Any, **options: Any) -> tuple[cd.Controller, float]:
    begun = time.process_time()
    return cd.tune(*arguments, **options), time.process_time() - begun


def weighted_set_points(data: Path) -> Rows:
    """The least IAE after a load, with 5% overshoot and a peak sensitivity of 1.4."""
    for name, (G, delay, noise, best) in LOOPS.items():
        A, B, C, _ = ct.ssdata(G)
        model = ct.ss(A, B * [1, 0, 1], C, [[0, 1, 0]], inputs=["load", "noise", "u"])
        model = cd.dead_time(model, [[delay, 0, delay]]) if delay else model
        plant = cd.tracking_plant(model, disturbances=["load", "noise"], set_points=True)
        net = cd.partition(plant, 2, 1)
        hard = [
            goals.Overshoot(5, inputs="r", outputs="e"),
            goals.Sensitivity(1.4),
            goals.Gain(noise, inputs="noise", outputs="u"),
        ]
        soft = goals.Step(inputs="load", outputs="e", norm="iae")
        K, seconds = tuned(net, soft, hard, blocks=blocks.PID(b=None, c=0))

        kp, ki, kd, tf, b = (K.parameters[0][key] for key in ("kp", "ki", "kd", "tf", "b"))
        feedback = kp + ki / s + kd * s / (tf * s + 1)
        late = ct.ss(G) * ct.ss(ct.tf(*ct.pade(delay, 8))) if delay else ct.ss(G)
        loop = ct.feedback(late, ct.ss(feedback))
        times = np.linspace(0, 150, 15_001)
        load = ct.step_response(loop, times).outputs
        y = ct.step_response(loop * ct.ss(b * kp + ki / s), times).outputs
        jw = 1j * np.geomspace(1e-3, 1e4, 20_000)
        S = 1 / (1 + G(jw) * np.exp(-delay * jw) * feedback(jw))
        worst = max((y.max() - 1) / 0.05, abs(S).max() / 1.4, abs(S * feedback(jw)).max() / noise)
        yield (
            f"{name}: IAE over {best}",
            float(np.trapezoid(abs(load), times)) / best,
            1.02,
            False,
            False,
        )
        yield f"{name}: worst limit", worst, MET, False, False
        yield f"{name}: time", seconds, 0.3, False, True


def two_masses(data: Path) -> Rows:
    """The benchmark of Wie and Bernstein (J. Guid. Control Dyn. 15, 1992)."""

    def masses(spring: float) -> ct.StateSpace:
        A = [[0, 0, 1, 0], [0, 0, 0, 1], [-spring, spring, 0, 0], [spring, -spring, 0, 0]]
        B = [[0, 0], [0, 0], [0, 1], [1, 0]]
        return ct.ss(A, B, 2 * [[0, 1, 0, 0]], 0, inputs=["w", "u"], outputs=["position", "y"])

    springs = 1, 0.6, 1.8
    force = goals.Peak(0.3, outputs="u", signal="impulse", models=0)
    position = goals.Peak(0.1, signal="impulse", after=14, models=0)
    K, seconds = tuned([cd.partition(masses(k), 1, 1) for k in springs], force, position, order=4)
    times = np.linspace(0, 200, 20_001)
    y = ct.impulse_response(masses(1).lft(ct.ss(K)), times).outputs
    u = ct.impulse_response(ct.ss(K) * masses(1).lft(ct.ss(K)), times).outputs
    growth = max(masses(k).lft(ct.ss(K)).poles().real.max() for k in springs)
    yield "force", float(abs(u).max()), 0.3, False, False
    yield "position from 14 s on", float(abs(y[times >= 14]).max()), 0.1 * MET, False, False
    yield "largest real part of a pole", growth, 0, False, False
    yield "design: time", seconds, math.inf, False, True


def braking_platoon(data: Path, cars: int = 200) -> Rows:
    """The leader loses 1 m/s at once, and three gaps must stay near what is wanted."""
    net = platoon(cars)
    gaps = [f"spacing[{car}]" for car in (0, cars // 2, cars - 1)]
    # Those outputs are three times the errors in metres. Both limits bind.
    for name, soft, limit in ("the limit alone", [], 0.2), ("least H2 norm", goals.H2(), 0.9):
        peak = goals.Peak(limit, inputs="leader", outputs=gaps, signal="impulse")
        K, seconds = tuned(net, soft, peak, groups="all")
        loop = net.lft(K)
        d = np.zeros((loop.ninputs, 4000))
        d[0, 0] = -1 / net.dt
        response = cd.forced_response(loop, net.dt * np.arange(d.shape[1]), d)
        worst = max(abs(response.outputs[gap]).max() for gap in gaps)
        yield f"{name}: worst gap over its limit", float(worst) / limit, 1, False, False
        yield f"{name}: time", seconds, 3, False, True


CASES = [weighted_set_points, two_masses, braking_platoon]
