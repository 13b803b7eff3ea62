"""Descriptor models through `partition(E=)`, against ``C (s E − A)⁻¹ B + D``."""

import control as ct
import numpy as np
import pandas as pd
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from plants import shared_path
from process_plants import descriptor_error, power_matrices

from control_dist import partition


def random_model(random, states, algebraic, mixed):
    """A model of index 1. If `mixed`, no row or column of `E` is zero."""
    n = states + algebraic
    E = np.diag(np.append(random.uniform(1, 2, states), np.zeros(algebraic)))
    A = random.normal(size=(n, n)) * (random.random((n, n)) < 0.5) - 3 * np.eye(n)
    left, right = (
        random.normal(size=(n, n)) + 3 * np.eye(n) if mixed else random.permutation(np.eye(n))
        for _ in range(2)
    )
    B, C, D = (random.normal(size=shape) for shape in ((n, 3), (4, n), (4, 3)))
    return left @ E @ right, left @ A @ right, B, C, D


@pytest.mark.parametrize("form", [np.asarray, sp.csc_matrix])
@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize(("states", "algebraic"), [(5, 4), (4, 0), (0, 3), (1, 6)])
def test_the_response_is_right_in_any_units(states, algebraic, mixed, form):
    random = np.random.default_rng(states)
    E, A, B, C, D = random_model(random, states, algebraic, mixed)
    rows, columns = 10 ** random.uniform(-6, 6, (2, len(E), 1))
    P = form(rows * A * columns.T), rows * B, C * columns.T, D
    net = partition(P, 2, 2, E=form(rows * E * columns.T))
    assert (net.nstates, net.nnodes) == (states, 2)
    for s in (0.1j, 2j, 1e3j):
        np.testing.assert_allclose(net(s), C @ la.solve(s * E - A, B) + D, rtol=1e-8)


def two_tanks():
    """Each has a level, and an outflow that is algebraic. The first runs into the second."""
    A = [[0, -1, 0, 0], [2, -1, 0, 0], [0, 1, 0, -1], [0, 0, 3, -1]]
    return ct.ss(A, np.eye(4)[:, ::2], np.eye(4)[1::2], 0, states=["h1", "q1", "h2", "q2"])


@pytest.mark.parametrize(
    "states",
    [None, [2, 2], [1, 1], [["q1", "h1"], ["h2", "q2"]], [["h1"], ["h2"]], [[0], [2]]],
)
@pytest.mark.parametrize("E", [[4, 0, 2, 0], pd.Series({"q1": 0, "q2": 0, "h2": 2, "h1": 4})])
def test_states_keep_their_labels_and_meaning(states, E):
    net = partition(two_tanks(), 2, 2, E=E, states=states)
    assert net.assignment["states"] == [["h1"], ["h2"]]
    np.testing.assert_allclose(net.A, [[-0.5, 0], [1, -1.5]])
    np.testing.assert_allclose(net.C, np.diag([2, 3]))


def test_a_sampled_model_with_a_shared_sensor():
    G = two_tanks()
    net = partition((G.A, G.B, G.C, G.D), 2, 2, E=[4, 0, 2, 0], dt=1, measurements=[[0], [0, 1]])
    assert net.dt == 1
    np.testing.assert_allclose(net.C, [[2, 0], [0, 3], [2, 0]])


def test_a_higher_index_names_the_variables():
    # Two masses on a rigid rod, whose force appears in no algebraic equation.
    A = [[-1, 0, -1, 0], [0, -1, 1, 0], [1, -1, 0, 0], [1, 0, 0, -1]]
    G = ct.ss(A, np.eye(4, 1), np.eye(1, 4), 0, states=["v1", "v2", "force", "gauge"])
    with pytest.raises(ValueError, match="do not determine 'force', so its index is above 1"):
        partition(G, 1, 1, E=[1, 2, 0, 0])
    # Here the equations have the right pattern, but say the same thing twice.
    A = [[-1, 1, 0], [1, 0.1, 0.3], [0, 1, 3]]
    G = ct.ss(A, np.eye(3, 1), np.eye(1, 3), 0, states=["x", "p", "q"])
    with pytest.raises(ValueError, match="do not determine 'p', 'q'"):
        partition(G, 1, 1, E=[1, 0, 0])


@pytest.mark.parametrize(
    ("E", "message"),
    [([1, 0], "diagonal of 4 or a 4 by 4"), ([1, np.nan, 1, 0], "nan for the variable 'q1'")],
)
def test_a_bad_mass_matrix_is_explained(E, message):
    with pytest.raises(ValueError, match=message):
        partition(two_tanks(), 2, 2, E=E)


def buses(count, line):
    """Lags on buses whose voltages are algebraic, and joined in a ring if `line` is not zero."""
    I = sp.eye_array(count)
    ring = line * (sp.eye_array(count, k=1) + sp.eye_array(count, k=1 - count))
    A = sp.block_array([[-I, I], [I, ring + ring.T - 4 * I]])
    B = sp.eye_array(2 * count, count)
    return (A, B, B.T, 0), np.repeat([1, 0], count)


def test_only_a_model_that_would_fill_in_is_too_large():
    P, E = buses(10000, 0)
    assert partition(P, 10000, 10000, E=E).nnodes == 10000
    P, E = buses(10000, 1)
    with pytest.raises(ValueError, match=r"too large to reduce.*10,000 algebraic"):
        partition(P, 10000, 10000, E=E)


@pytest.mark.parametrize(("name", "decades"), [("kundur", 0), ("wecc", 0), ("wecc", 4)])
def test_each_stabiliser_gets_its_machine(name, decades):
    E, ((A, B, C, D), *_) = power_matrices(shared_path(f"power/{name}.npz"))
    count, random = C.shape[0] - B.shape[1], np.random.default_rng(0)
    rows, columns = (
        sp.diags_array(10 ** random.uniform(-decades, decades, len(E)), format="csr")
        for _ in range(2)
    )
    if decades:
        rows = rows[random.permutation(len(E))]
    P = rows @ A @ columns, rows @ B, C @ columns, D
    net = partition(P, count, count, E=rows @ sp.diags_array(E) @ columns)
    assert net.assignment["measurements"] == [[word] for word in net.output_labels[-count:]]
    speeds = C[-count:].indices
    assert all(f"x[{k}]" in own for k, own in zip(speeds, net.assignment["states"], strict=True))
    assert descriptor_error(net, E, (A, B, C, D), [0.1, 5]) < 1e-8
