import control as ct
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from plants import DATA

import control_dist as cd
from control_dist.network.network import parts_of
from control_dist.norms.drift import allowed_drift, find_drift, network_drift
from control_dist.synthesis.centralized.design import centralized

HIDDEN = {
    "integrator": [[0.0]],
    "three integrators": np.zeros((3, 3)),
    "double integrator": [[0, 1.0], [0, 0]],
    "oscillation": [[0, 2.0], [-2, 0]],
    "two equal oscillations": np.kron(np.eye(2), [[0, 2.0], [-2, 0]]),
    "integrator and oscillation": la.block_diag(0, [[0, 1.0], [-3, 0]]),
}


def with_hidden(block, dt, seed=0, decades=0):
    """A stable system, and the same with `block` driven by it, in mixed coordinates."""
    random, k = np.random.default_rng(seed), len(block)
    A = la.block_diag(0.3 * random.normal(size=(4, 4)) - np.eye(4), block)
    A[4:, :4] = random.normal(size=(k, 4))
    A = la.expm(A * dt) if dt else A
    B, C = random.normal(size=(4 + k, 2)), random.normal(size=(2, 4 + k)) * (np.arange(4 + k) < 4)
    turn, units = la.qr(random.normal(size=A.shape))[0], np.logspace(-decades, decades, 4 + k)
    there, back = units[:, None] * turn, turn.T / units
    return ct.ss(A[:4, :4], B[:4], C[:, :4], 0, dt), ct.ss(
        there @ A @ back, there @ B, C @ back, 0, dt
    )


def ring(count, own, dt=0):
    """Nodes with the dynamics `own`, pulled towards the next one and seen by their differences."""
    k = len(own)
    one, none = np.eye(k), np.zeros((k, k))
    A, pull = (la.expm(np.multiply(own, dt)), 0.4) if dt else (np.array(own), 1.0)
    step = pull * (A if dt else one)
    B, C, D = np.hstack([step, one]), np.vstack([one, one]), np.block([[none, none], [-one, none]])
    following = sp.eye_array(count, k=1) + sp.eye_array(count, k=1 - count)
    return cd.Network([ct.ss(A - step, B, C, D, dt)] * count, following, widths=k)


@pytest.mark.parametrize("decades", [0, 6])
@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("name", HIDDEN)
def test_the_norm_is_that_of_the_observable_part(name, dt, decades):
    visible, whole = with_hidden(HIDDEN[name], dt, decades=decades)
    assert cd.h2norm(whole) == np.inf
    assert cd.h2norm(whole, allow_drift=True) == pytest.approx(ct.norm(visible, 2), rel=1e-8)


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("block", [[[1e-6]], [[0.3]], [[1e-3, 1], [-1, 1e-3]]])
def test_an_unstable_hidden_mode_is_always_refused(block, dt):
    _, whole = with_hidden(block, dt)
    assert cd.h2norm(whole, allow_drift=True) == np.inf
    with pytest.raises(cd.InfeasibleError, match="does not cover unstable"):
        allowed_drift(parts_of(cd.Network([whole], [[0]])), True)


@pytest.mark.parametrize("C", [[[1, -1 + 1e-9]], [[1, -1], [1e-20, 1e-20]]])
def test_a_mode_that_is_nearly_hidden_counts(C):
    sys = ct.ss([[-1, 1], [1, -1]], np.eye(2), C, 0)
    assert cd.h2norm(sys, allow_drift=True) == np.inf


def test_a_stable_cascade_that_amplifies_has_no_drift():
    A = 3 * sp.eye_array(60, k=-1) - sp.eye_array(60)
    assert not len(
        find_drift(A, sp.csr_array(([1.0, 1.0], ([0, 0], [0, 1])), (1, 60)), False).poles
    )


def test_only_the_hidden_part_of_a_repeated_pole_is_moved():
    differences = np.eye(11, 12) - np.eye(11, 12, 1)
    drift = find_drift(np.zeros((12, 12)), differences, False)
    assert drift.poles.tolist() == [0]
    assert np.linalg.matrix_rank(drift.correction.toarray()) == 1
    np.testing.assert_allclose(differences @ drift.correction, 0, atol=1e-14)


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("name", ["integrator", "double integrator", "oscillation"])
def test_a_large_ring_gets_one_column_a_mode(name, dt):
    k = len(HIDDEN[name])
    net = ring(3000, HIDDEN[name], dt)
    drift = network_drift(parts_of(net))
    correction = drift.correction.tocsc()
    columns = correction[:, np.flatnonzero(np.diff(correction.indptr))].toarray()
    assert columns.shape[1] <= k == len(drift.poles) + np.count_nonzero(drift.poles.imag)
    np.testing.assert_allclose(columns, np.tile(columns[:k], (3000, 1)), atol=1e-10)


def test_thousands_of_separate_modes_stay_sparse():
    pair = sp.csr_array([[-1.0, 1], [1, -1]])
    drift = find_drift(*(sp.kron(sp.eye_array(4000), part) for part in (pair, pair[:1])), False)
    assert (len(drift.poles), drift.correction.nnz) == (4000, 8000)


def test_the_estimate_of_a_ring_is_its_closed_form():
    # Each Fourier mode but the mean has the pole w − 1 and the gain |w − 1|, and so energy 1.
    net = ring(40, [[0.0]])
    assert cd.estimate_h2norm(net) == (np.inf, 0)
    value, _ = cd.estimate_h2norm(net, rtol=1e-6, allow_drift=True)
    assert value == pytest.approx(39**0.5, rel=1e-6)


def test_a_ring_of_integrators_too_large_for_dense_matrices():
    n = 5000
    I = sp.eye_array(n, format="csr")
    differences = I - I[np.roll(np.arange(n), 1)]
    laplacian = differences.T @ differences
    net = cd.partition((-laplacian, I, sp.vstack([differences, laplacian]), 0), 0, n)
    # A Fourier mode at −λ has the output weight λ + λ², and the mean of λ is 2.
    value, error = cd.estimate_h2norm(net, rtol=2e-3, allow_drift=True)
    assert abs(value - ((n - 1) / 2 + n) ** 0.5) < 4 * error
    assert cd.estimate_h2norm(net) == (np.inf, 0)
    with pytest.raises(ValueError, match="dense matrices"):
        _ = net.A


def test_the_refusal_names_the_mode_and_the_option():
    with pytest.raises(cd.InfeasibleError, match=r"mode at 0 ± 2j.* of node \d.*allow_drift=True"):
        allowed_drift(parts_of(ring(5, HIDDEN["oscillation"])), False)


@pytest.mark.parametrize("dt", [0, 0.05])
@pytest.mark.parametrize(
    ("name", "optimum"), [("kundur_absolute", 0.00883124), ("consensus", 4.08787)]
)
def test_field_plants(name, optimum, dt):
    if not (path := DATA / "field" / f"{name}.npz").exists():
        pytest.skip("the field plants are absent")
    with np.load(path) as record:
        P, sizes = (
            ct.ss(*(record[key] for key in "ABCD")),
            (int(record["nmeas"]), int(record["ncon"])),
        )
    P = P.sample(dt) if dt else P
    with pytest.raises(cd.InfeasibleError, match="allow_drift=True"):
        centralized(P, *sizes)
    K = centralized(P, *sizes, allow_drift=True)
    assert cd.h2norm(P.lft(K), allow_drift=True) == pytest.approx(K.gamma, rel=1e-5)
    assert dt or K.gamma == pytest.approx(optimum, rel=1e-5)
