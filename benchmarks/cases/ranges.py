"""The rows of requirements.py for plants with ranges. Each design is judged by NumPy alone."""

import itertools
import math
import time

import control as ct
import numpy as np
from scipy.linalg import solve_continuous_lyapunov

import control_dist as cd
from control_dist import blocks, goals

from . import range_plants as plants
from .random_ranges import random_loop

s = ct.tf("s")
RANDOM_LOOPS = 500


def at_most(name, value, target=math.inf):
    return name, value, target, False, False


def at_least(name, value, target):
    return name, value, target, True, False


def took(name, begun, units):
    return f"{name}: time", time.process_time() - begun, units, False, True


def damping(poles):
    return (-poles.real / abs(poles)).min()


def ranges_margins(_):
    for case, margin in (plants.two_masses, 2.8864), (plants.de_gaston, 3.4174):
        name, begun = case.__name__, time.process_time()
        result = cd.robust_stability(*case())
        yield took(name, begun, 1)
        yield at_most(f"{name}: lower", result.lower, margin)
        yield at_least(f"{name}: upper", result.upper, margin)
        yield at_most(f"{name}: upper over lower", result.upper / result.lower, 1.01)
    result = cd.robust_stability(*plants.island())
    yield at_most("island: upper", result.upper, 1)
    distance = math.hypot(result.worst["p"] - 1, result.worst["q"] - 1)
    yield at_most("island: the worst case from its middle", distance, 0.01)


def ranges_motor(_):
    asked = [
        goals.Sensitivity(1.25 * s / (s + 2)),
        goals.Gain(10 / s),
        goals.Poles(decay=0.1, damping=0.7, frequency=25),
    ]
    begun = time.process_time()
    K = cd.tune(plants.motor(), asked, blocks=blocks.PID())
    yield took("motor", begun, 1)
    yield at_most("motor: the worst value", max(row.value for row in K.report), 1.01 * 1.346)
    yield at_least("motor: proven", K.report.robustness.lower, 1)

    jw = 1j * np.geomspace(1e-3, 1e3, 1000)
    controller = ct.tf(ct.ss(K.A, K.B, K.C, K.D))
    worst = 0
    for R, L, k, b, J in itertools.product(
        *(np.linspace(ends[0], ends[-1], 4) for ends in plants.MOTOR.values())
    ):
        below = np.polymul([J * L, J * R + L * b, k * k + R * b], controller.den[0][0])
        closed = np.polyadd(below, k * controller.num[0][0])
        S = np.polyval(below, jw) / np.polyval(closed, jw)
        poles = np.roots(closed)
        gains = abs(S * (jw + 2) / (1.25 * jw)).max(), abs((1 - S) * jw / 10).max()
        places = 0.1 / -poles.real.max(), 0.7 / damping(poles), abs(poles).max() / 25
        worst = max(worst, *gains, *places)
    yield at_most("motor: the worst value on a grid", worst, 1.01 * 1.346)


def ranges_microgrid(_):
    def law(kv, ki, kint):
        return ct.ss(0, [[1, 0]], kint, [[kv, ki]])

    block = blocks.Custom(law, kv=(-20, -1, 20), ki=(-20, -1, 20), kint=(-5000, -100, 0))
    plant = plants.microgrid()
    begun = time.process_time()
    K = cd.tune(plant, goals.Step(), goals.Poles(damping=0.3), blocks=block)
    yield took("microgrid", begun, 6)
    yield at_most("microgrid: the root ISE", K.report[0].achieved, 1.02 * 0.0277)
    yield at_least("microgrid: proven", K.report.robustness.lower, 1)

    errors, dampings = [], []
    for closed in itertools.product([0.0, 1.0], repeat=10):
        loop = plant.call({"closed": np.array(closed), "load": np.full(8, 1000)}).lft(K)
        start = np.linalg.solve(loop.A, loop.B)
        errors.append(
            np.trace(loop.C @ solve_continuous_lyapunov(loop.A, -start @ start.T) @ loop.C.T)
        )
        dampings.append(damping(np.linalg.eigvals(loop.A)))
    yield at_most("microgrid: the root ISE of all open lines", max(errors) ** 0.5, 1.02 * 0.0277)
    yield at_least("microgrid: the damping of all open lines", min(dampings), 0.3 / 1.001)


def ranges_drone(_):
    block = blocks.Custom(plants.lead_stage, gain=(0, 0.1, 10), lead=(0, 1, 100))
    K = cd.tune(plants.drone(), goals.Poles(decay=1), goals.Poles(damping=0.2), blocks=block)
    yield at_least("drone: the decay", K.report[0].achieved, 0.99 * 0.0440)
    yield at_least("drone: proven", K.report.robustness.lower, 1)
    net = plants.formation(plants.lattice(10))
    poles = np.linalg.eigvals(net.lft(cd.replicate(K, net)).A)
    # The whole formation may drift, in its place and its speed.
    poles = poles[np.argsort(abs(poles))[2:]]
    yield at_least("drone: the decay of a lattice", -poles.real.max(), 0.99 * 0.0440)
    yield at_least("drone: the damping of a lattice", damping(poles), 0.2 / 1.001)


def ranges_random(_):
    loops = [random_loop(seed) for seed in range(RANDOM_LOOPS)]
    results = [(loop, cd.robust_stability(loop.plant(), loop.K)) for loop in loops]
    wrong = sum(bool(loop.contradiction(result)) for loop, result in results)
    yield at_most(f"{len(loops)} random loops: contradicted", wrong, 0)
    rational = [result for loop, result in results if loop.rational]
    yield at_most("of those, rational", len(rational))
    yield at_most("of those, with a certificate", sum(each.lower > 0 for each in rational))
    close = sum(1.01 * each.lower >= min(each.upper, 64) for each in rational)
    yield at_most("of those, with bounds within 1%", close)


CASES = [ranges_margins, ranges_motor, ranges_microgrid, ranges_drone, ranges_random]
