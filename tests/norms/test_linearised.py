"""The common angle of a model from `control.linearize` drifts, and other slow modes do not."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from special_plants.linearised_grids import swing_grid

import control_dist as cd
from control_dist.norms.drift import find_drift


@pytest.mark.parametrize("losses", [0, 0.3, -0.3])
@pytest.mark.parametrize("seed", range(6))
def test_the_norm_is_that_of_the_exact_model_in_any_units(seed, losses):
    model, exact = swing_grid(seed, losses)
    n = model.noutputs
    # The angles relative to the first bus leave the common one out.
    relative = np.delete(np.eye(2 * n) - np.outer(np.arange(2 * n) < n, np.eye(2 * n)[0]), 0, 0)
    reduced = ct.ss(relative @ exact.A[:, 1:], relative @ exact.B, exact.C[:, 1:], 0)
    random = np.random.default_rng(seed)
    units = 10 ** random.uniform(-4, 4, 2 * n)
    rate = 10 ** random.uniform(-6, 6)
    A = rate * model.A * units / units[:, None]
    scaled = ct.ss(A, rate**0.5 * model.B / units[:, None], model.C * units, 0)
    assert cd.h2norm(scaled, allow_drift=True) == pytest.approx(ct.norm(reduced), rel=1e-4)
    sampled = cd.h2norm(ct.c2d(model, 0.01), allow_drift=True)
    assert sampled == pytest.approx(ct.norm(ct.c2d(reduced, 0.01)), rel=1e-4)


def test_each_island_drifts():
    models = [swing_grid(seed, 0.2)[0] for seed in range(3)]
    A, C = (la.block_diag(*(getattr(model, name) for model in models)) for name in "AC")
    drift = find_drift(A, C, False)
    assert len(drift.poles) == 3
    assert la.eigvals(A + drift.correction).real.max() < -0.01


@pytest.mark.parametrize("fault", ["own rate", "negative stiffness", "another state", "observed"])
def test_a_slow_unstable_mode_is_no_drift(fault):
    model = swing_grid(0, 0.3)[0]
    A, C, n = model.A, model.C, model.noutputs
    if fault == "own rate":
        A[:n, :n] += 1e-9 * np.eye(n)
    elif fault == "negative stiffness":
        A[n:, :n] += 1e-4 * np.eye(n)
    elif fault == "another state":
        A, C = la.block_diag(A, 1e-12), np.pad(C, ((0, 0), (0, 1)))
    else:
        C[0, 0] = 1e-9
    assert la.eigvals(A + find_drift(A, C, False).correction).real.max() > 0


def test_the_slow_modes_of_a_long_chain_are_no_drift():
    n = 3000
    stiffness = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))
    A = sp.block_array([[None, sp.eye_array(n)], [stiffness, -sp.eye_array(n)]], format="csr")
    assert not len(find_drift(A, sp.eye_array(n, 2 * n, k=n), False).poles)
