"""The LMI layer: its two algebras against dense NumPy, and its solvers against closed forms."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import threadpoolctl
from random_plants import random_spec

import control_dist as cd
from control_dist._progress import Progress, progress_bar
from control_dist.dissipativity.scaling import balanced_units
from control_dist.linalg import threads
from control_dist.linalg.blockwise import coordinates
from control_dist.linalg.ragged import Axis
from control_dist.lmi import interior
from control_dist.lmi.builder import Builder
from control_dist.lmi.cholesky import schedule
from control_dist.lmi.cholesky.elimination import plan_elimination
from control_dist.lmi.compiled import CompiledAlgebra
from control_dist.lmi.infeasibility import ray_error
from control_dist.lmi.iterate import Iterate, Strategy
from control_dist.lmi.kernels import packs
from control_dist.lmi.outcome import Aim, Status
from control_dist.lmi.plain import PlainAlgebra
from control_dist.lmi.solving import solve
from control_dist.synthesis.distributed.conditions import Conditions
from control_dist.synthesis.pipeline import PreparedPlant


def solved(problem, aim, solver=None):
    with progress_bar("test", False) as bar:
        return solve(problem, aim, solver, bar)


def lyapunov_problem(matrices):
    """Minimise the traces of the X with ``X − Aᵀ X A ≻ I`` and ``X ≻ 0``, one for each A."""
    sizes, A = np.array([len(A) for A in matrices]), sp.csr_array(la.block_diag(*matrices))
    builder, identity = Builder(), sp.eye_array(A.shape[0], format="csr")
    X = builder.symmetric(sizes, np.arange(len(sizes)))
    blocks = builder.inequalities(Axis(sizes), -identity)
    builder.add(blocks, 1, X, identity)
    builder.add(blocks, -1, X, A)
    builder.add(builder.inequalities(Axis(sizes), 0 * identity), 1, X, identity)
    builder.minimize(X, identity)
    return builder, X, builder.build()


def stable_matrices(count):
    random = np.random.default_rng(count)
    matrices = [random.normal(size=(n, n)) for n in random.integers(1, 6, count)]
    return [0.9 * A / np.abs(la.eigvals(A)).max() for A in matrices]


@pytest.mark.parametrize(
    ("count", "solver"), [(3, None), (200, None), (3, "CLARABEL"), (3, "SCS"), (3, "CVXOPT")]
)
def test_the_optimum_is_the_lyapunov_solution(count, solver):
    matrices = stable_matrices(count)
    builder, X, problem = lyapunov_problem(matrices)
    outcome = solved(problem, Aim(gap=1e-5), solver)
    truth = la.block_diag(*(la.solve_discrete_lyapunov(A.T, np.eye(len(A))) for A in matrices))
    assert outcome.status is Status.SOLVED
    assert problem.value(outcome.y) == pytest.approx(np.trace(truth), rel=1e-4)
    assert outcome.lower <= np.trace(truth)
    np.testing.assert_allclose(builder.value(X, outcome.y).toarray(), truth, atol=1e-2)


@pytest.mark.parametrize("count", [3, 200])
def test_a_ray_shows_infeasibility_and_blames_its_block(count):
    matrices = stable_matrices(count)
    matrices[2] = matrices[2] * 1.2
    outcome = solved(lyapunov_problem(matrices)[2], Aim())
    assert (outcome.status, outcome.blamed[0]) == (Status.INFEASIBLE, 2)


class Dense:
    """A problem's operations, written from their definitions."""

    def __init__(self, problem):
        self.problem = problem
        self.map = np.zeros((problem.starts[-1], len(problem.cost)))
        vectors = problem.vectors.toarray()
        for term, block in enumerate(problem.term_block):
            G = vectors[problem.vector_start[block] :, : problem.sizes[block]]
            outer = problem.weight[term] * np.outer(G[problem.first[term]], G[problem.second[term]])
            rows = slice(*problem.starts[block : block + 2])
            self.map[rows, problem.variable[term]] += (outer + outer.T).ravel() / 2

    def blocks(self, flat):
        pieces = np.split(flat, self.problem.starts[1:-1])
        return [piece.reshape(n, n) for piece, n in zip(pieces, self.problem.sizes, strict=True)]

    def each(self, function, *flats):
        members = zip(*map(self.blocks, flats), strict=True)
        return np.concatenate([function(*blocks).ravel() for blocks in members if blocks[0].size])

    def random(self, random, definite):
        def symmetric(G):
            return G @ G.T + np.eye(len(G)) if definite else G + G.T

        return self.each(symmetric, random.normal(size=self.problem.starts[-1]))


def sandwich(left, middle, right):
    return (left @ middle @ right + right @ middle @ left) / 2


@pytest.fixture(params=["plain", "one thread", "three threads", "no spare lanes"])
def algebra_of(request, monkeypatch):
    monkeypatch.setattr(threads, "_LEAST_WORK", 1)
    monkeypatch.setattr(schedule, "_WORTH_SHARING", 1e4)
    if request.param == "no spare lanes":
        monkeypatch.setattr(packs, "_LARGEST_SPARE", 0)
    with ThreadPoolExecutor(2) as executor:
        pool = threads.Workers(executor, 1 if request.param == "one thread" else 3)
        yield PlainAlgebra if request.param == "plain" else lambda p: CompiledAlgebra(p, pool)


PROBLEMS = {
    **{
        f"random {seed}": lambda seed=seed, count=count: random_spec(seed, count=count).network()
        for seed, count in [(0, 2), (1, 5), (2, 6), (5, 7)]
    },
    "full and spare lanes": lambda: cd.models.cycle(21),
    "a wide trunk": lambda: cd.models.oscillators(1, 2, 1 - np.eye(10)),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_algebra_agrees_with_dense_numpy(algebra_of, name):
    problem = Conditions(PreparedPlant.of(PROBLEMS[name]()).nodes).problem
    algebra, dense, random = algebra_of(problem), Dense(problem), np.random.default_rng(0)
    S, Z, step = (dense.random(random, definite) for definite in (True, True, False))
    y, factors = random.normal(size=len(problem.cost)), random.normal(size=len(problem.sizes))
    out = algebra.zeros()

    def packed(blocks):
        """As the solver makes its sets, which leaves identities in any spare lanes."""
        identity = algebra.identity(np.ones(len(problem.sizes)))
        algebra.add(1, identity, 1.0, algebra.pack(blocks - problem.identity()))
        return identity

    def same(ours, truth):
        # Rounding is near 1e-16 times the condition numbers, which stay below 1e5.
        np.testing.assert_allclose(ours, truth, atol=1e-9 * np.abs(truth).max())

    same(problem.linear_map().toarray(), dense.map)
    same(packed(step)[algebra.diagonal], step[problem.diagonal])
    block = np.repeat(np.arange(len(problem.sizes)), problem.sizes**2)
    same(algebra.inner(packed(S), packed(step)), np.bincount(block, S * step, len(problem.sizes)))
    same(algebra.adjoint(packed(step)), dense.map.T @ step)
    algebra.apply(y, out)
    same(algebra.unpack(out), dense.map @ y)
    algebra.add(0.5, out, factors, packed(S))
    same(algebra.unpack(out), dense.map @ y / 2 + np.repeat(factors, problem.sizes**2) * S)
    algebra.subtract_sandwich(2, packed(Z), 3, *map(packed, (S, step, Z)), out=out)
    same(algebra.unpack(out), 2 * Z - 3 * dense.each(sandwich, S, step, Z))
    algebra.invert(packed(S), out)
    same(algebra.unpack(out), dense.each(la.inv, S))
    with pytest.raises(np.linalg.LinAlgError):
        algebra.invert(packed(-S), out)

    lowest = dense.each(lambda D, M: la.eigvalsh(D, M)[:1], step, S)
    for size in 0.1, 1e6:
        longest = 1 / np.maximum(-size * lowest, 1 / 10)
        found = algebra.longest_steps(packed(S), packed(size * step), 10.0)[problem.sizes > 0]
        assert (0.989 * longest <= found).all() and (found <= longest * (1 + 1e-9)).all()

    metric = packed(S), packed(dense.each(la.inv, S))
    algebra.negative_part(packed(step), *metric, 1e-6, algebra.zeros(), out)
    before, lift, after = (
        dense.each(lambda D, M: la.eigvalsh(D, la.inv(M))[:1], blocks, S)
        for blocks in (step, algebra.unpack(out), step + algebra.unpack(out))
    )
    # The compiled lift leaves λ + 1 / (5 + 4 λ) ≥ −1/4 of a lowest eigenvalue of −1.
    assert (lift > -1e-9).all() and (after > 0.26 * np.minimum(before, -1e-6)).all()
    assert not algebra.unpack(out)[np.isin(block, np.unique(block)[before > 0])].any()

    H = dense.map.T @ np.array([dense.each(sandwich, S, F, Z) for F in dense.map.T]).T
    H += 1e-3 * np.diag(np.diag(H))
    algebra.factor(packed(S), packed(Z), 1e-3)
    same(H @ algebra.solve(H @ y), H @ y)


def test_threads_do_not_change_the_controller(monkeypatch):
    monkeypatch.setattr(threads, "_LEAST_WORK", 1)
    monkeypatch.setattr(schedule, "_WORTH_SHARING", 1e4)
    bounds = set()
    for count in 1, 2, 3:
        monkeypatch.setattr(threads.numba.config, "NUMBA_NUM_THREADS", count)
        ring = np.roll(np.eye(60), 1, 0) + np.roll(np.eye(60), 9, 0)
        bounds.add(cd.h2syn(cd.models.oscillators(1, 2, ring + ring.T)).gamma)
    assert len(bounds) == 1


def test_blas_gets_its_threads_back_after_overlapping_solves():
    def blas_threads():
        return {lib["num_threads"] for lib in threadpoolctl.threadpool_info()}

    with threadpoolctl.threadpool_limits(2):
        before, first, second = blas_threads(), threads.workers(), threads.workers()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert 1 in blas_threads()
        second.__exit__(None, None, None)
        assert blas_threads() == before


def bounded_real_problem(poles):
    """The least γ above the H∞ norm ``1 / (1 − |a|)`` of every ``x⁺ = a x + d``, ``z = x``."""
    count, one = len(poles), np.ones(len(poles), np.int64)
    builder, axis = Builder(), Axis(one, one, one)
    x, d, z = coordinates(axis)
    X, gamma = builder.symmetric(one, np.arange(count)), builder.shared_scalar()
    blocks = builder.inequalities(axis, 2 * (z.T @ x))
    builder.add(blocks, 1, X, x)
    builder.add(blocks, -1, X, sp.diags_array(poles) @ x + d)
    builder.add(blocks, 1, gamma.times_identity(2 * count), sp.vstack([d, z]))
    builder.minimize(gamma, sp.csr_array([[float(count)]]))
    return builder, gamma, builder.build()


@pytest.mark.parametrize(("count", "solver"), [(4, None), (20_000, None), (4, "CLARABEL")])
def test_a_shared_scalar_finds_the_worst_block(count, solver):
    poles = np.random.default_rng(0).uniform(-0.9, 0.9, count)
    builder, gamma, problem = bounded_real_problem(poles)
    outcome = solved(problem, Aim(gap=1e-3), solver)
    assert outcome.status is Status.SOLVED
    assert 1 <= builder.value(gamma, outcome.y)[0, 0] * (1 - np.abs(poles).max()) <= 1.002


def test_a_shared_scalar_comes_last_and_adds_one_row_to_the_factor():
    problem = bounded_real_problem(np.full(5000, 0.5))[2]
    position, panels = plan_elimination(problem)
    assert position[-1] == 5000
    assert panels.value_start[-1] < 3 * 5000


def test_the_deadline_gives_the_best_feasible_point_so_far(monkeypatch):
    problem, costs = lyapunov_problem(stable_matrices(3))[2], []
    for deadline in range(30):
        monkeypatch.setattr(time, "monotonic", itertools.count().__next__)  # a tick an iteration
        outcome = solve(problem, Aim(gap=1e-5), None, Progress(), deadline)
        assert outcome.timed_out == (outcome.status is not Status.SOLVED)
        assert outcome.status is not Status.INFEASIBLE
        if outcome.status is Status.FEASIBLE:
            slack = problem.constant + problem.linear_map() @ outcome.y
            assert problem.lowest_eigenvalues(slack).min() > 0
            costs.append(problem.value(outcome.y))
    assert len(costs) > 3 and costs == sorted(costs, reverse=True)
    assert outcome.status is Status.SOLVED


@pytest.mark.parametrize("weight", [1e-13, 1e-16])
def test_a_solution_that_is_merely_huge_is_not_called_infeasible(weight):
    builder, one = Builder(), sp.eye_array(1, format="csr")
    y = builder.symmetric(np.array([1]), np.array([0]))
    builder.add(builder.inequalities(Axis(np.array([1])), -one), weight, y, one)
    outcome = solved(builder.build(), Aim(any_point=True))
    assert outcome.status is Status.SOLVED and weight * outcome.y[0] > 1


def test_the_check_of_a_ray_tells_true_ones_from_false_in_any_units():
    unstable, stable = (lyapunov_problem([np.array([[a]])])[2] for a in (2.0, 0.5))
    # The blocks are −3 X − 1 and X, which add up to −1 with weights 1 and 3.
    assert ray_error(unstable, np.array([1.0, 3.0])) == 0
    for size in 1e-30, 1, 1e30:
        assert ray_error(unstable, size * np.array([1.0, 2.0])) == pytest.approx(0.2)
        assert ray_error(stable, size * np.array([1.0, 1e-9])) == pytest.approx(1)
    assert ray_error(stable, np.array([1.0, -0.75])) == np.inf


@pytest.mark.parametrize(("pole", "is_ray"), [(1.1, True), (0.9, False)])
def test_projection_makes_a_ray_exact_only_where_there_is_one(pole, is_ray):
    problem = lyapunov_problem([np.array([[pole, 1], [0, 0.5]])])[2]
    point = Iterate(problem, PlainAlgebra(problem), Aim(), Strategy(slack=1, mu=1))
    errors = [ray_error(problem, point.ray)]
    for _ in range(20):
        point.project_ray()
        errors.append(ray_error(problem, point.ray))
    assert errors[0] > 0.01
    assert (min(errors) < 1e-6) if is_ray else (min(errors) > 0.01)


def test_the_safe_iteration_takes_over_where_the_quick_ones_give_up(monkeypatch, caplog):
    problem = lyapunov_problem(stable_matrices(200))[2]
    quick = problem.value(solved(problem, Aim(gap=1e-4)).y)
    monkeypatch.setattr(interior, "_SMALL", Strategy(slack=1, mu=1, least_length=2))
    monkeypatch.setattr(interior, "_LARGE", interior._SMALL)
    with caplog.at_level("DEBUG", "control_dist"):
        outcome = solved(problem, Aim(gap=1e-4))
    assert "starting again" in caplog.text and outcome.status is Status.SOLVED
    assert problem.value(outcome.y) == pytest.approx(quick, rel=2e-4)  # both are within the gap


def test_a_piece_has_the_same_blocks_and_only_their_unknowns():
    problem = Conditions(PreparedPlant.of(cd.models.cycle(40, noise=0.1)).nodes).problem
    piece = problem.piece(centres=2, count=5)
    assert set(piece.label) == {*range(8, 13), *range(28, 33)}
    kept = np.repeat(np.isin(problem.label, piece.label), problem.sizes**2)
    whole = problem.linear_map()[kept].toarray()
    np.testing.assert_array_equal(piece.linear_map().toarray(), whole[:, whole.any(0)])
    np.testing.assert_array_equal(piece.constant, problem.constant[kept])


def test_a_piece_tells_conservative_conditions_from_easy_ones():
    def slack(weight):
        nodes = PreparedPlant.of(cd.models.cycle(400, noise=0.1)).nodes
        nodes = balanced_units(nodes).rebalanced(weight, weight, weight**2).apply(nodes)
        return interior._inverse_slack(Conditions(nodes).problem, np.inf)

    assert slack(0.01) == interior._LEAST_INVERSE_SLACK < slack(10.0)
