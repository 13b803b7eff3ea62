"""From the engineer's model to the plant floor: anti-windup, a descriptor model and step tests.

    python benchmarks/plant_floor.py [--power FILE]

In the windup test the gates of the long canal are limited to ±18 m³/min and to 2 a minute, and the
last pool loses 20 m³/min from minute 10 to 400. The file is a power system, as `power_matrices` of
``process_plants.py`` reads it. Without it those rows are left out. Times are in units of Clarabel's
solve of the LMIs of ``cycle(10000)``. The exit status is 1 if a target is missed.
"""

import argparse
import math
import sys
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import control as ct
import numpy as np
from measure import measure
from networks import ring
from process_plants import descriptor_error, long_canal, power_matrices

import control_dist as cd

LIMIT, RATE, OFFTAKE, MINUTES = 18, 2, 20, 3000

# What was measured, its value, and the most that it may be.
Rows = Iterator[tuple[str, float, float]]


def merely_clipped(K: cd.Controller) -> ct.NonlinearIOSystem:
    """`K` behind the limits, of which it knows nothing. The last states are the last `u`."""
    (A, B, C, D), n = ct.ssdata(K), K.nstates

    def output(t, state, y, params):
        u = (C @ state[:n] + D @ y).clip(state[n:] - RATE, state[n:] + RATE)
        return u.clip(-LIMIT, LIMIT)

    def update(t, state, y, params):
        return np.append(A @ state[:n] + B @ y, output(t, state, y, params))

    return ct.nlsys(update, output, inputs=K.ninputs, states=n + K.noutputs, dt=K.dt)


def windup(net: cd.Network, controller: ct.NonlinearIOSystem) -> np.ndarray:
    """The highest level, and the integral of the absolute error over all pools."""
    A, gates, gauges = net.A, net.B[:, -net.ncon :], net.C[-net.nmeas :]
    drawn = OFFTAKE * net.B[:, net.find_input("offtake[7]")]
    x, state, levels = np.zeros(net.nstates), np.zeros(controller.nstates), []
    for minute in range(MINUTES):
        levels.append(y := gauges @ x)
        x = A @ x + gates @ controller.output(minute, state, y) + drawn * (10 <= minute < 400)
        state = controller.dynamics(minute, state, y)
    return np.array([np.max(levels), np.abs(levels).sum()])


def canal() -> Rows:
    net = long_canal()
    K = cd.h2tune(net, integral=0.01, delay=1, order=2)
    clipped = windup(net, merely_clipped(K))
    held = windup(net, cd.with_limits(K, (-LIMIT, LIMIT), RATE))
    for name, before, after, target in zip(
        ("overshoot, m", "IAE, m min"), clipped, held, (0.5, 0.65), strict=True
    ):
        yield f"canal: {name}, {after:.3g} over {before:.3g} merely clipped", after / before, target

    times, y = np.arange(1000), np.random.default_rng(0).normal(size=(K.ninputs, 1000))
    linear = cd.forced_response(K, times, y).y
    wide = 10 * abs(linear).max()
    limited = ct.input_output_response(cd.with_limits(K, (-wide, wide), wide), times, y).y
    error = abs(limited - linear).max() / abs(linear).max()
    yield "canal: with_limits less K, where no limit is reached", error, 1e-12


def power(path: Path, unit: float) -> Rows:
    E, (P, *_) = power_matrices(path)
    count, start = P[2].shape[0] - P[1].shape[1], time.perf_counter()
    net = cd.partition(P, count, count, E=E)
    seconds = time.perf_counter() - start
    yield f"power: {len(E):,} variables to {net.nstates:,} states, units", seconds / unit, 1
    error = descriptor_error(net, E, P, list(np.geomspace(0.01, 1000, 11)))
    yield "power: error of the frequency response", error, 1e-8
    # Control k drives the machine whose speed is measurement k.
    lists, pairs = (
        net.assignment,
        zip(net.input_labels[-count:], net.output_labels[-count:], strict=True),
    )
    found = list(zip(lists["controls"], lists["measurements"], strict=True))
    astray = sum(([u], [y]) not in found for u, y in pairs)
    yield f"power: of {count} controls, those without their own node and speed", astray, 0


def steps(unit: float) -> Rows:
    net = ring(1000)
    K = cd.h2tune(net)
    # Tracing is slow, so this call is not the timed one. It also loads the kernels.
    tracemalloc.start()
    cd.compare_steps(net, K, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    start = time.perf_counter()
    table = cd.compare_steps(net, K, 0)
    yield (
        f"ring(1000): {len(table):,} step responses, units",
        (time.perf_counter() - start) / unit,
        math.inf,
    )
    dense = 8 * (net.nstates + K.nstates) ** 2
    yield f"ring(1000): {peak / 1e6:.0f} MB of arrays, over one dense A", peak / dense, 0.5


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--power", metavar="FILE", type=Path, help="a stored power system")
    path = parser.parse_args().power

    unit, missed = measure("baseline", name="cycle10000")["seconds"], False
    print(f"One unit is {unit:.1f} s.\n{'':66}{'value':>10}{'target':>8}")
    for rows in canal(), power(path, unit) if path else (), steps(unit):
        for name, value, target in rows:
            verdict = "" if value <= target else "  MISSED"
            wanted = f"{target:8.2g}" if math.isfinite(target) else ""
            print(f"{name:66}{value:10.2g}{wanted}{verdict}", flush=True)
            missed = missed or bool(verdict)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
