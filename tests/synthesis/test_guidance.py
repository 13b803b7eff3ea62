"""What `h2syn` does about time, large nodes and drifting modes, and where it points the user."""

import itertools
import time

import control as ct
import numpy as np
import pytest

import control_dist as cd
from control_dist.dissipativity import search

OPTIONS = [{}, {"loop_free": True}, {"structure": "decentralized"}]


@pytest.mark.parametrize("design", [cd.h2syn, cd.hinfsyn])
@pytest.mark.parametrize("options", OPTIONS)
def test_a_time_limit_gives_a_verified_controller_or_says_that_it_ran_out(
    design, options, monkeypatch
):
    """The clock ticks once for each look at it, so a limit is a number of iterations."""
    net, bounds = cd.models.triangle(control_weight=0.1, noise=0.01), []
    monkeypatch.setattr(time, "monotonic", itertools.count().__next__)
    for limit in 1, 5, 7, 9, 12, 30, 60, 1e6:
        start = time.monotonic()
        try:
            K = design(net, time_limit=limit, **options)
        except cd.SynthesisError as error:
            assert "time_limit" in str(error) and not isinstance(error, cd.InfeasibleError)
            bounds.append(np.inf)
        else:
            assert K.certificate.verify(net.lft(K))
            bounds.append(K.gamma)
        assert time.monotonic() - start < limit + 60
    assert bounds[0] == np.inf and bounds[-1] == design(net, **options).gamma
    assert options or any(bounds[-1] < bound < np.inf for bound in bounds)


@pytest.mark.parametrize(
    ("limit", "error"), [(0, ValueError), (np.nan, ValueError), ("1", TypeError), (True, TypeError)]
)
def test_a_bad_time_limit_is_named(limit, error):
    with pytest.raises(error, match="time_limit"):
        cd.h2syn(cd.models.triangle(), time_limit=limit)


@pytest.mark.parametrize("design", [cd.h2syn, cd.hinfsyn])
def test_a_large_node_is_warned_of_before_any_solve(design, monkeypatch):
    monkeypatch.delattr(search, "solve")
    P = ct.ss(-np.eye(100), np.ones((100, 2)), np.ones((2, 100)), 0)
    with pytest.raises(UserWarning, match=r"node 0.* 100 states.*max_states"):
        design(cd.Network([P], [[0]], 1, 1))


def consensus(pole=1.0):
    """Two integrators that are weighted and measured by their difference."""
    difference = np.array([[1.0, -1.0], [-1.0, 1.0]])
    eye, none = np.eye(2), np.zeros((2, 2))
    D = np.block([[none, none, none], [none, none, eye], [none, 0.1 * eye, none]])
    P = ct.ss(pole * eye, np.c_[eye, none, eye], np.r_[difference, none, difference], D, dt=1)
    pairs = [[0, 2], [1, 3]]
    lists = dict.fromkeys(["states", "controls", "measurements"], (1, 1))
    return cd.partition(P, 2, 2, disturbances=pairs, performance=pairs, **lists)


@pytest.mark.parametrize("structure", ["distributed", "decentralized", "centralized"])
def test_a_drifting_mode_is_named_with_the_option(structure):
    with pytest.raises(cd.InfeasibleError, match=r"mode at 1,.*allow_drift=True"):
        cd.h2syn(consensus(), structure=structure)


def test_allow_drift_gives_the_optimum_of_the_observable_part():
    # The difference over √2 is one integrator, which z and y both weigh by 2.
    reduced = ct.ss(1, [[1, 0, 1]], [[2], [0], [2]], [[0, 0, 0], [0, 0, 1], [0, 0.1, 0]], dt=1)
    K = cd.h2syn(consensus(), structure="centralized", allow_drift=True)
    assert K.gamma == pytest.approx(cd.h2syn(reduced, 1, 1).gamma, rel=1e-5)


def test_allow_drift_covers_neither_unstable_modes_nor_the_lmis():
    with pytest.raises(cd.InfeasibleError, match=r"mode at 1\.1"):
        cd.h2syn(consensus(1.1), structure="centralized", allow_drift=True)
    with pytest.raises(ValueError, match=r"centralized.*h2tune"):
        cd.h2syn(consensus(), allow_drift=True)
    with pytest.raises(TypeError, match="allow_drift"):
        cd.h2syn(consensus(), structure="centralized", allow_drift="yes")


@pytest.mark.parametrize("options", OPTIONS)
def test_infeasibility_points_to_h2tune(options):
    bare = ct.ss(1.2, [[1, 1]], [[1], [1]], 0, dt=1)
    equipped = ct.ss(0.5, [[1, 1, 1]], [[1], [1], [1]], 0, dt=1)
    net = cd.Network([bare, equipped], [[0, 1], [1, 0]], [0, 1], [0, 1])
    with pytest.raises(cd.InfeasibleError, match="h2tune"):
        cd.h2syn(net, **options)


def test_a_failed_allocation_is_a_refusal(monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(search, "balanced_units", exhausted)
    for call in cd.h2syn, cd.analyze:
        with pytest.raises(ValueError, match="too large"):
            call(cd.models.triangle())
