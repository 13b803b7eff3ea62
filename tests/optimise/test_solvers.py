"""Both solvers on standard problems, smooth and not, whose minima are known."""

import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der

from control_dist.optimise.bounds import Bounds
from control_dist.optimise.lbfgs import Lbfgs
from control_dist.optimise.lbfgs_settings import LbfgsSettings
from control_dist.optimise.problem import Evaluation, Minimax, Monitor, Stop, begun
from control_dist.optimise.quadratic import Subproblem, solved
from control_dist.optimise.smoothing import smooth_maximum
from control_dist.optimise.sqp import Sqp, SqpSettings

each_solver = pytest.mark.parametrize("solver", [Sqp, Lbfgs])


class Known(Evaluation):
    def __init__(self, x, soft, hard, rows):
        super().__init__(x, soft, hard)
        self._rows = rows

    def jacobian(self, chosen):
        return self._rows[chosen]


class Plain(Minimax):
    """`soft` and `hard` give pieces and their gradients."""

    def __init__(self, size, soft, hard=None, low=-np.inf, high=np.inf):
        self._soft = soft
        self._hard = hard or (lambda x: (np.zeros(0), np.zeros((0, size))))
        self.low, self.high, self.reach = (np.full(size, each) for each in (low, high, np.inf))
        self.calls = 0

    def evaluate(self, x, gradient=True):
        self.calls += 1
        (soft, by_soft), (hard, by_hard) = self._soft(x), self._hard(x)
        if not np.isfinite(soft).all():
            return None
        return Known(x, np.atleast_1d(soft), np.atleast_1d(hard), np.vstack([by_soft, by_hard]))


def started(solver, problem, x, monitor=None, **options):
    random = np.random.default_rng(0)
    settings = SqpSettings(tolerance=1e-10) if solver is Sqp else LbfgsSettings(**options)
    return solver(
        *begun(problem, np.array(x, float), random), settings, monitor or Monitor(), random
    )


def minimum(solver, problem, x, **options):
    search = started(solver, problem, x, **options)
    search.solve()
    search.restore()
    return search.at


def valley(x):
    return rosen(x), rosen_der(x)


@each_solver
def test_rosenbrock(solver):
    found = minimum(solver, Plain(2, valley), [-1.2, 1])
    assert found.x == pytest.approx([1, 1], abs=1e-4)


@each_solver
def test_the_worst_of_three_pieces(solver):
    """Problem CB2 of Charalambous and Bandler, whose least value is 1.9522245."""

    def pieces(x):
        a, b = x
        rising = 2 * np.exp(b - a)
        values = np.array([a**2 + b**4, (2 - a) ** 2 + (2 - b) ** 2, rising])
        rows = np.array([[2 * a, 4 * b**3], [2 * a - 4, 2 * b - 4], [-rising, rising]])
        return np.log(values), rows / values[:, None]

    least = np.exp(minimum(solver, Plain(2, pieces), [1, -0.1]).merit.soft)
    assert least == pytest.approx(1.9522245, rel=1e-6 if solver is Sqp else 1e-3)


@each_solver
@pytest.mark.parametrize("start", [(0, 0), (3, -3)], ids=["inside", "outside"])
def test_the_nearest_point_of_a_disk_lies_in_it(solver, start):
    target = np.array([2.0, 1.0])
    problem = Plain(
        2, lambda x: ((x - target) @ (x - target), 2 * (x - target)), lambda x: (x @ x - 1, 2 * x)
    )
    found = minimum(solver, problem, start)
    assert found.merit.feasible
    assert found.x == pytest.approx(target / np.sqrt(5), abs=2e-3)


@each_solver
def test_bounds_hold(solver):
    found = minimum(solver, Plain(2, valley, low=-2, high=0.5), [-1.2, 0.2])
    assert found.x == pytest.approx([0.5, 0.25], abs=1e-4)
    assert found.x.max() <= 0.5


@each_solver
def test_a_function_that_has_no_value_outside_its_domain(solver):
    def barrier(x):
        return (100 * x - np.log(x)).sum() if (x > 0).all() else np.inf, 100 - 1 / x

    found = minimum(solver, Plain(2, barrier), [0.5, 1e-4])
    assert found.x == pytest.approx([0.01, 0.01], rel=1e-3)


@each_solver
def test_a_preconditioner_makes_bad_scaling_harmless(solver):
    scales = np.logspace(0, 8, 50)
    problem = Plain(50, lambda x: (x @ (scales * x) / 2, scales * x))
    problem.preconditioner = lambda at, random: lambda gradient: gradient / scales
    assert minimum(solver, problem, 0.1 / np.sqrt(scales)).merit.soft < 1e-12
    assert problem.calls < 8


@each_solver
def test_a_noisy_function_comes_near_the_minimum_of_its_mean(solver):
    def around(centre):
        problem = Plain(5, lambda x: (((x - centre) ** 2).sum(), 2 * (x - centre)))
        problem.noisy = True
        problem.resampled = lambda x, random: around(1 + 0.01 * random.normal(size=5))
        return problem

    search = started(solver, around(np.ones(5)), np.zeros(5), Steps(40), tolerance=1e-2)
    search.solve()
    assert search.at.x == pytest.approx(np.ones(5), abs=0.05)


class Steps(Monitor):
    def __init__(self, left):
        self.left = left

    def spent(self):
        return self.left <= 0

    def step(self, at):
        self.left -= 1


@each_solver
def test_a_solver_says_why_it_stopped(solver):
    assert started(solver, Plain(2, valley), [-1.2, 1], Steps(5)).solve() is Stop.SPENT
    assert started(solver, Plain(2, valley), [1, 1]).solve() in (Stop.CONVERGED, Stop.STATIONARY)


def test_unknowns_that_run_away_end_a_descent():
    flat = Plain(1, lambda x: (1 / x[0] if x[0] > 0 else np.inf, -1 / x**2))
    assert started(Lbfgs, flat, [1.0], fall_of_doubling=1e-3).solve() is Stop.UNBOUNDED


def test_one_part_at_a_wall_does_not_hold_the_others_back():
    def walled(x):
        wall = 1e6 * max(x[0] - 1e-3, 0)
        return ((x - 1) ** 2).sum() / 2 + wall**2, x - 1 + 2e6 * wall * (np.arange(50) == 0)

    problem = Plain(50, walled)
    problem.noisy, problem.parts = True, np.arange(50)
    search = started(Lbfgs, problem, np.zeros(50), largest_fall=np.inf)
    search.take(3)
    assert search.at.x == pytest.approx(1.0 * (np.arange(50) > 0), abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_a_step_solves_its_quadratic_program(seed):
    random = np.random.default_rng(seed)
    values, slopes = -random.random(7) * [0, 1, 1, 1, 1, 1, 1], random.normal(size=(7, 3))
    is_soft, low, high = np.arange(7) < 4, -0.3 * np.ones(3), np.array([0.1, 1, np.inf])
    step = solved(Subproblem(values, slopes, is_soft, np.eye(3), low, high), 100.0)
    best = minimize(
        lambda v: v[3] + v[:3] @ v[:3] / 2,
        np.zeros(4),
        bounds=[*zip(low, high, strict=True), (None, None)],
        constraints={"type": "ineq", "fun": lambda v: v[3] * is_soft - values - slopes @ v[:3]},
        tol=1e-12,
    )
    assert step.z == pytest.approx(best.x[:3], abs=5e-3)


@pytest.mark.parametrize("width", [1.0, 1e-3])
def test_the_smooth_maximum_lies_just_above_the_maximum(width):
    pieces, steps = np.array([0.3, 1.0, 1 - width / 3, -2]), 1e-5 * width * np.eye(4)
    value, weights = smooth_maximum(pieces, width)
    assert 1 <= value <= 1 + width / 2
    slopes = [(smooth_maximum(pieces + h, width)[0] - value) / h.max() for h in steps]
    assert weights == pytest.approx(slopes, abs=1e-4)


@pytest.mark.parametrize(("low", "high"), [(0, 1), (-20, 2), (1, 1.01)])
def test_no_variable_leaves_its_bounds(low, high):
    bounds, x = Bounds(np.full(500, low), np.full(500, high)), np.linspace(-7.03, 7, 500)
    values, slopes = bounds.inside(x)
    assert ((low <= values) & (values <= high)).all()
    change = bounds.inside(x + 1e-6)[0] - bounds.inside(x - 1e-6)[0]
    assert slopes == pytest.approx(change / 2e-6, abs=1e-3)
    assert bounds.inside(bounds.variables(values))[0] == pytest.approx(values, abs=2e-5)


def test_a_curved_constraint_that_hardly_binds_causes_no_creep():
    slopes = np.array([-1e-4, -2e-4, -2])

    def limits(x):
        return np.array([0.1 * x[0] + x[1] ** 2, x[2]]), np.array([[0.1, 2 * x[1], 0], [0, 0, 1]])

    problem = Plain(3, lambda x: (slopes @ x, slopes), limits)
    assert minimum(Sqp, problem, [-0.9, 0.3, 0]).x[1] == pytest.approx(0.1, abs=1e-3)
    assert problem.calls < 500
