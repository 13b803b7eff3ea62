"""Anti-windup on the long canal, against the same controller merely clipped.

    python benchmarks/windup.py

The gates are limited to ±18 m³/min and to 2 a minute, and the last pool loses 20 m³/min from minute
10 to 400. The exit status is 1 if a target is missed.
"""

import sys

import control as ct
import numpy as np
from process_plants import long_canal

import control_dist as cd

LIMIT, RATE, OFFTAKE, MINUTES = 18, 2, 20, 3000
TARGETS = {"overshoot, m": 0.5, "IAE, m min": 0.65}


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


def main() -> int:
    net = long_canal()
    K = cd.h2tune(net, integral=0.01, delay=1, order=2)
    clipped = windup(net, merely_clipped(K))
    held = windup(net, cd.with_limits(K, (-LIMIT, LIMIT), RATE))
    print(f"{'':14}{'clipped':>9}{'with_limits':>13}{'ratio':>7}{'target':>8}")
    for (name, target), before, after in zip(TARGETS.items(), clipped, held, strict=True):
        print(f"{name:14}{before:9.3g}{after:13.3g}{after / before:7.2f}{target:8.2f}")
    return int((held / clipped > list(TARGETS.values())).any())


if __name__ == "__main__":
    sys.exit(main())
