"""The descent on standard functions, smooth and not."""

import numpy as np
import pytest
from control_dist.optimise.function import DescentOptions, Function, Point
from control_dist.optimise.minimax import Penalty, smooth_maximum
from scipy.optimize import rosen, rosen_der

from control_dist.optimise.descent import Monitor, Stop, descent_from


class Plain(Function):
    def __init__(self, value, gradient):
        self._value, self._gradient, self.calls = value, gradient, 0

    def at(self, x):
        self.calls += 1
        value = self._value(x)
        return Point(x, value, self._gradient(x)) if np.isfinite(value) else None


def minimum(function, x, monitor=None, **options):
    return descent_from(function, np.array(x, float), DescentOptions(**options), monitor).run()


@pytest.mark.parametrize("memory", [None, 10])
def test_rosenbrock(memory):
    found = minimum(Plain(rosen, rosen_der), [-1.2, 1, -0.5, 0.3], memory=memory)
    assert found.point.x == pytest.approx(np.ones(4), abs=1e-4)
    assert found.stop in (Stop.CONVERGED, Stop.STATIONARY)


def test_rosenbrock_with_a_kink():
    def gradient(x):
        return np.array([2 * (x[0] - 1), 0]) + 8 * np.sign(x[0] ** 2 - x[1]) * np.r_[2 * x[0], -1]

    function = Plain(lambda x: 8 * abs(x[0] ** 2 - x[1]) + (1 - x[0]) ** 2, gradient)
    assert minimum(function, [-0.7, 0.3], memory=None).point.x == pytest.approx([1, 1], abs=1e-3)


def test_the_largest_of_many_squares():
    function = Plain(lambda x: (x**2).max(), lambda x: 2 * x * (x**2 == (x**2).max()))
    assert minimum(function, np.linspace(-2, 3, 10) + 0.01, memory=None).point.value < 1e-8


def test_a_function_that_is_infinite_outside_its_domain():
    function = Plain(
        lambda x: (100 * x - np.log(x)).sum() if (x > 0).all() else np.inf, lambda x: 100 - 1 / x
    )
    assert minimum(function, [5.0, 1e-6]).point.x == pytest.approx([0.01, 0.01], rel=1e-4)
    assert descent_from(function, np.array([-1.0, 1]), DescentOptions()) is None


def test_a_preconditioner_makes_bad_scaling_harmless():
    scales = np.logspace(0, 8, 50)

    class Scaled(Plain):
        def preconditioner(self, point):
            return lambda gradient: gradient / scales

    function = Scaled(lambda x: x @ (scales * x) / 2, lambda x: scales * x)
    assert minimum(function, np.ones(50)).point.value < 1e-12
    assert function.calls < 6


def test_a_noisy_function_comes_near_the_minimum_of_its_mean():
    random = np.random.default_rng(0)

    class Noisy(Function):
        noisy = True

        def resample(self, x):
            self.centre = 1 + 0.01 * random.normal(size=len(x))
            return True

        def at(self, x):
            return Point(x, ((x - self.centre) ** 2).sum(), 2 * (x - self.centre))

    found = minimum(Noisy(), np.zeros(5), tolerance=1e-2)
    assert found.stop is Stop.CONVERGED
    assert found.point.x == pytest.approx(np.ones(5), abs=0.05)


def test_the_result_says_why_it_stopped():
    class FiveSteps(Monitor):
        steps = 0

        def spent(self):
            return self.steps >= 5

        def step(self, point):
            self.steps += 1

    assert minimum(Plain(rosen, rosen_der), [-1.2, 1], FiveSteps()).stop is Stop.SPENT
    assert minimum(Plain(rosen, rosen_der), [1, 1]).stop is Stop.STATIONARY
    flat = Plain(lambda x: 1 / x[0] if x[0] > 0 else np.inf, lambda x: -1 / x**2)
    assert minimum(flat, [1.0], fall_of_doubling=1e-3).stop is Stop.UNBOUNDED


@pytest.mark.parametrize("width", [1.0, 1e-3])
def test_the_smooth_maximum_lies_just_above_the_maximum(width):
    pieces, steps = np.array([0.3, 1.0, 1 - width / 3, -2]), 1e-5 * width * np.eye(4)
    value, weights = smooth_maximum(pieces, width)
    assert 1 <= value <= 1 + width / 2
    slopes = [(smooth_maximum(pieces + h, width)[0] - value) / h.max() for h in steps]
    assert weights == pytest.approx(slopes, abs=1e-4)


def test_the_penalty_leads_to_the_constrained_minimum():
    """The point nearest to (2, 1) in the unit disk."""
    target, x, penalty = np.array([2.0, 1.0]), np.zeros(2), Penalty(0.5)
    for _ in range(12):
        function = Plain(
            lambda x, p=penalty: (x - target) @ (x - target) + p(np.array([x @ x - 1]))[0],
            lambda x, p=penalty: 2 * (x - target) + 2 * x * p(np.array([x @ x - 1]))[1],
        )
        x = minimum(function, x).point.x
        penalty = penalty.updated(x @ x - 1, penalty.width)
    assert x == pytest.approx(target / np.sqrt(5), abs=1e-5)


def test_a_noisy_descent_keeps_to_the_length_that_served():
    """Towards a wall, each step would otherwise try lengths that have just failed."""
    function = Plain(lambda x: (x - 100) @ (x - 100) / 2 if x[0] < 1 else np.inf, lambda x: x - 100)
    function.noisy = True
    descent = descent_from(function, np.zeros(1), DescentOptions())
    descent.round(6)
    assert descent.point.x[0] > 0.99
    assert function.calls <= 20


@pytest.mark.parametrize(("sharp_drop", "rounds"), [(0.05, 2), (0.0, 3)])
def test_a_sharp_drop_in_the_falls_ends_a_descent(sharp_drop, rounds):
    values = iter([1.0, 0.5, 0.499, 0.4989])
    function = Plain(lambda x: next(values), lambda x: -1e-2 * 0.5**function.calls * np.ones(1))
    options = {"steps": 1, "tolerance": 2e-3, "window": 2, "sharp_drop": sharp_drop}
    assert minimum(function, [0], **options).stop is Stop.CONVERGED
    assert function.calls == 1 + rounds


def test_one_part_at_a_wall_does_not_hold_the_others_back():
    def wall(x):
        return 1e6 * np.maximum(x[0] - 1e-3, 0)

    function = Plain(
        lambda x: ((x - 1) ** 2).sum() / 2 + wall(x) ** 2,
        lambda x: x - 1 + 2e6 * wall(x) * (np.arange(50) == 0),
    )
    function.noisy, function.parts = True, np.arange(50)
    descent = descent_from(function, np.zeros(50), DescentOptions())
    descent.round(3)
    assert descent.point.x == pytest.approx(1.0 * (np.arange(50) > 0), abs=1e-3)
