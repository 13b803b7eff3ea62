"""`contingencies`, against closing each loop by hand."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from failing import by_hand, lyapunov_norm, random_loop, ring_with_a_fatal_link

import control_dist as cd
from control_dist.network.interconnect.wiring import Wiring


@pytest.mark.parametrize("seed", [0, 1])
def test_rows_equal_the_loops_closed_by_hand(seed):
    (net, K), _, _ = random_loop(seed)
    table = cd.contingencies(net, K, survive="nodes")
    norms = [lyapunov_norm(ct.ss(net).lft(by_hand(K, row.links, row.nodes))) for row in table]
    assert [row.norm for row in table] == pytest.approx(sorted(norms, reverse=True), rel=1e-6)
    assert [row.stable for row in table] == np.isfinite(norms).tolist()
    assert {row.evidence for row in table} == {"computed"}
    assert table.intact == pytest.approx(lyapunov_norm(ct.ss(net).lft(ct.ss(K))))
    assert len(table["all links down"].links) == K.widths.nnz
    assert len(cd.contingencies(net, K)) == len(table) - K.nnodes


def test_a_fatal_link_is_found_in_a_large_ring_and_drawn(monkeypatch):
    net, K = ring_with_a_fatal_link(600, 417)
    monkeypatch.delattr(Wiring, "dense")
    table = cd.contingencies(net, K)
    fatal = {row.links for row in table if not row.stable and len(row.links) < 3}
    assert fatal == {((417, 418),), ((418, 417),), ((417, 418), (418, 417))}
    assert len(table) == 1801
    assert {row.evidence for row in table} == {"estimated"}
    assert "no proof" in repr(table)
    assert len(repr(table).splitlines()) < 40

    ax = table.plot(pos=np.column_stack([np.arange(600), np.zeros(600)])).axes[0, 0]
    (crosses,) = (marks for marks in ax.collections if marks.get_label() == "unstable")
    assert sorted(crosses.get_offsets()[:, 0]) == [417.25, 417.5, 417.75]
    assert ax.get_title() == "all links down: unstable"
    plt.close(ax.figure)


def test_a_large_loop_that_is_unstable_when_intact_is_refused():
    net, K = ring_with_a_fatal_link(100, 7)
    with pytest.raises(ValueError, match="even without a failure: it has a pole at"):
        cd.contingencies(net, K.without([(7, 8)]))


def test_a_plain_system_is_one_node():
    P = ct.ss(-1, [[1, 1]], [[1], [1]], 0)
    table = cd.contingencies(P, ct.tf(-3, 1), "nodes")
    assert [(row.nodes, row.norm**2) for row in table] == [
        ((0,), pytest.approx(1 / 2)),
        ((), pytest.approx(1 / 8)),
    ]
    plt.close(table.plot().figure)
    plt.close(cd.contingencies(P, ct.tf(-3, 1)).plot().figure)


def test_hidden_drift_is_set_aside_and_visible_drift_is_not():
    hidden = ct.ss([[0, 1], [0, -1]], [[0, 0], [1, 1]], [[0, 1], [0, 1]], 0)
    idle_integrator = ct.ss(0, 1, 0, -1)
    assert all(row.stable for row in cd.contingencies(hidden, idle_integrator, "nodes"))
    seen = ct.ss(hidden.A, hidden.B, [[1, 0], [1, 0]], 0)
    assert [row.stable for row in cd.contingencies(seen, ct.tf(-1, 1), "nodes")] == [False, True]


def test_bad_arguments_are_named():
    (net, K), _, _ = random_loop(0)
    with pytest.raises(ValueError, match="survive must be 'links' or 'nodes', not 'edges'"):
        cd.contingencies(net, K, "edges")
    with pytest.raises(ValueError, match="K has 1 inputs"):
        cd.contingencies(net, ct.tf(1, 1))
