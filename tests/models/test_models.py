"""The ready-made networks against their equations, written out densely."""

import copy

import control as ct
import numpy as np
import pandas as pd
import pytest
import scipy.io
from plants import reference, shared_network, shared_plant
from pypower.api import case9, case39, case118
from random_networks import assert_same

from control_dist import h2syn, models


def test_oscillators_obey_their_equation():
    m, b = np.array([2, 0, 4]), np.array([1, 5, 3])
    k = np.array([[0, 1, 0], [1, 0, 2], [0, 2, 0]])
    net = models.oscillators(m, b, k, dt=0, control_weight=[0, 0.5, 0], noise=[0, 0, 0.1])
    s = 0.7j
    angle = np.linalg.inv(np.diag(m * s**2 + b * s + k.sum(1)) - k)
    angle = np.column_stack([angle, np.zeros(3), angle])
    effort, noise = 0.5 * np.eye(7)[5], 0.1 * np.eye(7)[3]
    z = [angle[0], s * angle[0], angle[1], effort, angle[2], s * angle[2]]
    np.testing.assert_allclose(net(s), [*z, angle[0], angle[1], angle[2] + noise], atol=1e-13)


def test_a_cycle_draws_its_parameters_in_order():
    random = np.random.default_rng(7)
    m, b, k = random.uniform(1, 2, 4), random.uniform(2, 3, 4), random.uniform(1, 2, 4)
    springs = np.roll(np.diag(k), 1, 1)
    truth = ct.c2d(models.oscillators(m, b, springs + springs.T, dt=0), 0.1, "euler")
    assert_same(models.cycle(4, seed=7), truth)
    assert [models.cycle(count).adjacency.nnz for count in (1, 2, 3)] == [0, 2, 6]


@pytest.mark.parametrize(("timebase", "dt"), [("discrete", 0.1), ("continuous", 0)])
def test_four_power_areas_are_the_benchmark(timebase, dt):
    assert_same(models.power_areas(4, dt=dt), shared_plant("areas4", timebase)[0], 1e-12)


def test_the_fifth_area_has_two_tie_lines():
    A = models.power_areas(5, dt=0).A
    np.testing.assert_allclose(20 * A[17, ::4], [0, 3, 0, 3, -6])


@pytest.mark.parametrize("name", ["triangle", "triangle_weighted", "cycle10", "ieee39"])
def test_models_have_the_reference_optimum(name):
    K = h2syn(shared_network(name), structure="centralized")
    assert K.gamma == pytest.approx(reference()[name]["central"], rel=1e-4)


@pytest.mark.parametrize(("name", "case"), [("ieee39", case39), ("ieee118", case118)])
def test_pypower_cases_are_the_benchmark_grids(name, case):
    assert models.power_grid(case()).dt == 0
    assert_same(models.power_grid(case(), dt=0.02), shared_network(name))


def test_bus_numbers_are_only_names():
    case = case9()
    renumbered = copy.deepcopy(case)
    for table, columns in (("bus", [0]), ("gen", [0]), ("branch", [0, 1])):
        renumbered[table][:, columns] = 9000 - 7 * case[table][:, columns]
    net = models.power_grid(renumbered)
    assert_same(net, models.power_grid(case), 0)
    assert net.subsystems[1].name == "bus 8986"


def test_what_is_out_of_service_is_left_out():
    case, smaller = case9(), case9()
    case["branch"][2, [3, 10]], case["gen"][1, 7], case["bus"][2, 1] = 0, 0, 4
    smaller["bus"] = np.delete(smaller["bus"], 2, 0)
    smaller["branch"], smaller["gen"] = np.delete(smaller["branch"], [2, 3], 0), smaller["gen"][:1]
    assert_same(models.power_grid(case), models.power_grid(smaller), 0)


def test_parallel_lines_and_generators_add():
    case, doubled = case9(), case9()
    case["branch"][:, 3] /= -2
    case["gen"][:, 8] *= 2
    for table in ("branch", "gen"):
        doubled[table] = np.vstack([doubled[table]] * 2)
    assert_same(models.power_grid(case), models.power_grid(doubled))


@pytest.mark.parametrize(
    ("table", "place", "value", "message"),
    [
        ("branch", (4, 3), 0, "row 4.*reactance"),
        ("branch", (4, 1), 77, "row 4.*not in"),
        ("gen", (1, 8), np.nan, "row 1.*Pmax"),
        ("bus", (5, 0), 1, "row 5.*repeats"),
    ],
)
def test_a_bad_case_names_the_row(table, place, value, message):
    case = case9()
    case[table] = case[table].astype(float)
    case[table][place] = value
    with pytest.raises(ValueError, match=message):
        models.power_grid(case)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.power_grid({"bus": case9()["bus"]}), "no 'branch' table"),
        (lambda: models.power_areas(6), "5 areas"),
        (lambda: models.cycle(0), "1 or more"),
        (lambda: models.triangle(noise=-1), "noise is -1"),
        (lambda: models.triangle(dt=-1), "sampling time"),
        (lambda: models.oscillators([1, 0], 0, np.ones((2, 2))), "node 1 has m = 0"),
    ],
)
def test_bad_parameters_are_explained(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def changed(table, place, value):
    case = case9()
    case[table] = case[table].astype(float)
    case[table][place] = value
    return case


@pytest.mark.parametrize("base", [1, 1000.0])
def test_the_base_power_is_only_a_unit(base):
    case = changed("branch", np.s_[:, 3], case9()["branch"][:, 3] * base / 100) | {"baseMVA": base}
    assert_same(models.power_grid(case), models.power_grid(case9()))
    with pytest.raises(ValueError, match="baseMVA"):
        models.power_grid(case | {"baseMVA": 0})


@pytest.mark.parametrize("dt", [0, 0.02])
def test_a_bus_tie_is_designed_for_like_a_short_line(dt):
    line, tie = (models.power_grid(changed("branch", (4, 3), x), dt=dt) for x in (1e-4, 1e-9))
    assert h2syn(tie).gamma == pytest.approx(h2syn(line).gamma, rel=0.1)


@pytest.mark.parametrize("pmax", [np.inf, 1e9, 99999])
@pytest.mark.parametrize(
    ("mbase", "output", "rating"), [(250, 163, 250), (1, 163, 163), (0, 0, 100)]
)
def test_no_limit_is_not_a_rating(pmax, mbase, output, rating):
    case = changed("gen", (1, [1, 6, 8]), (output, mbase, pmax))
    assert_same(models.power_grid(case), models.power_grid(changed("gen", (1, 8), rating)), 0)


def test_a_dispatchable_load_takes_no_inertia_away():
    case = case9()
    case["gen"] = np.vstack([case["gen"], changed("gen", (1, 8), -200)["gen"][1]])
    assert_same(models.power_grid(case), models.power_grid(case9()), 0)


def test_a_case_as_other_tools_hand_it_over(tmp_path):
    case, truth = case9(), models.power_grid(case9())
    scipy.io.savemat(tmp_path / "case.mat", {"mpc": case})
    names = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX"
    branch = pd.DataFrame(case["branch"], columns=names.split()).iloc[:, ::-1]
    for given in (
        scipy.io.loadmat(tmp_path / "case.mat"),
        scipy.io.loadmat(tmp_path / "case.mat", simplify_cells=True),
        case | {"branch": case["branch"].astype(complex)},
        case | {"branch": branch, "gen": pd.DataFrame(case["gen"]).iloc[:, ::-1]},
    ):
        assert_same(models.power_grid(given), truth, 0)
    with pytest.raises(ValueError, match="no column 'BR_X'"):
        models.power_grid(case | {"branch": branch.rename(columns={"BR_X": "X_OHM"})})
