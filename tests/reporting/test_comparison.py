import control as ct
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from looped import looped_ring

from control_dist import models
from control_dist.controllers.controller import Guarantee, controller_from
from control_dist.network.network import Network, parts_of
from control_dist.reporting.comparison import compare
from control_dist.synthesis.centralized.design import centralized


def gain(value, count=3):
    return Network([ct.ss([], [], [], [[value]])] * count, sp.csr_array((count, count)))


def test_rows():
    net, relay = (
        models.triangle(),
        ct.ss(0.1, [[0.1] * 3], [[1], [1], [0.1]], -np.eye(3, k=2)[::-1], 0.1),
    )
    talking = Network([relay] * 3, 1 - np.eye(3))
    best = centralized(net, 3, 3)
    table = compare(net, {"best": best, "local": gain(-1), "talking": talking, "bad": gain(1)})
    assert [row.name for row in table] == ["best", "local", "talking", "bad"]
    assert table.optimum == pytest.approx(0.171751, rel=1e-5)
    for row, K in zip(table[:3], (best, gain(-1), talking), strict=True):
        assert row.norm == pytest.approx(ct.norm(ct.ss(net).lft(ct.ss(K)), 2))
        assert row.ratio == pytest.approx(row.norm / 0.171751, rel=1e-5)
    assert [(row.bound, row.states, row.sent) for row in table[:3]] == [
        (best.gamma, 6, 6),
        (None, 0, 0),
        (None, 3, 6),
    ]
    assert table["bad"].norm == np.inf
    assert pd.DataFrame(table)["states"].tolist() == [6, 0, 3, 0]
    lines = str(table).splitlines()
    assert lines[2].split() == ["best", "0.17175", "0.17175", "1.000", "6", "6"]
    assert len({len(line) for line in lines[:6]}) == 1
    assert "estimated" not in str(table)


def test_a_bound_for_another_plant_is_left_out():
    K = centralized(models.triangle(), 3, 3)
    assert compare(models.triangle(control_weight=1), K)[0].bound is None


def test_the_controller_of_python_control():
    P = ct.ss(1, [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    K = ct.h2syn(P, 1, 1)
    first, second = compare(P, [K, ct.tf(K)])
    assert first.name == K.name
    assert (first.ratio, second.ratio) == pytest.approx((1, 1), rel=1e-5)


def test_names_stay_text():
    table = compare(models.triangle(), {"<b>$a$</b>\x1b[0m\n": gain(-1)})
    assert "<b>" not in table._repr_html_()
    assert "&lt;b&gt;$a$" in table._repr_html_()
    assert r"<b>$a$</b>\x1b[0m\n" in str(table)


def test_a_large_network_is_estimated():
    net, K = looped_ring(510, 1, nmeas=1, ncon=1), gain(0.01, 510)
    table = compare(net, K)
    A, B, C, D = (sp.csr_array(part) for part in ct.ssdata(net.lft(K)))
    square = (D**2).sum()
    for _ in range(40):
        B = B * (abs(B) > 1e-9)
        square, B = square + ((C @ B) ** 2).sum(), A @ B
    assert 0 < abs(table[0].norm - square**0.5) < 4 * table[0].standard_error
    assert table.optimum is table[0].ratio is None
    assert "estimated" in str(table)
    assert "too large" in table._repr_html_()
    with pytest.raises(ValueError, match="at most 1,000 states"):
        compare(net, K, objective="hinf")


def test_an_ill_posed_loop_and_a_plant_without_an_optimum():
    table = compare(ct.ss(2, [[1, 0]], [[1], [1]], [[0, 0], [0, 1]], 1), gain(1, 1))
    assert table[0].norm == np.inf
    assert "not stabilizable" in str(table)


def test_bad_input():
    net = models.triangle()
    with pytest.raises(ValueError, match="at least one"):
        compare(net, {})
    with pytest.raises(ValueError, match="'small' has 2 inputs"):
        compare(net, {"small": gain(1, 2)})
    with pytest.raises(ValueError, match="'smooth'"):
        compare(net, {"smooth": ct.rss(2, 3, 3)})
    with pytest.raises(ValueError, match="differ"):
        compare(ct.ss(net), [gain(1, 2), gain(1, 3)])
    with pytest.raises(ValueError, match="'h2' or 'hinf'"):
        compare(net, gain(1), objective="h3")
    with pytest.raises(TypeError, match="True or False"):
        compare(net, gain(1), allow_drift="no")
    with pytest.raises(TypeError, match="not NoneType"):
        compare(net, None)


def test_the_open_loop_is_printed_under_the_table():
    P = ct.ss(-2, [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    for objective in ("h2", "hinf"):
        table = compare(P, gain(-1, 1), objective=objective)
        assert table.open_loop == pytest.approx(0.5)
        assert len(table) == 1
        assert "Open loop: 0.50000" in str(table).splitlines()
    assert compare(models.triangle(), gain(-1)).open_loop == np.inf


def test_each_norm_has_its_own_optimum_and_bounds():
    net = models.triangle(control_weight=0.1, noise=0.01)
    designs = {name: centralized(net, 3, 3, objective=name) for name in ("h2", "hinf")}
    table = compare(net, designs, objective="hinf")
    for row, K in zip(table, designs.values(), strict=True):
        assert row.norm == pytest.approx(ct.linfnorm(ct.ss(net).lft(ct.ss(K)))[0], rel=1e-6)
    assert table.optimum == pytest.approx(0.2437, rel=0.005)
    assert table["h2"].ratio > table["hinf"].ratio == pytest.approx(1, rel=1e-5)
    assert "H-infinity norm" in str(table)
    assert [row.bound for row in table] == [None, designs["hinf"].gamma]
    assert [row.bound for row in compare(net, designs)] == [designs["h2"].gamma, None]


def test_an_estimated_gamma_is_no_bound():
    net = models.triangle()
    K = centralized(net, 3, 3)
    estimated = controller_from(parts_of(K), Guarantee(K.gamma, "estimated"))
    assert [row.bound for row in compare(net, [K, estimated])] == [K.gamma, None]


@pytest.mark.parametrize("objective", ["h2", "hinf"])
def test_drift(objective):
    """Only the difference of two agents is observed, and it obeys ``ẋ = −2 x + d + u``."""
    D = [[0, 0, 0], [0, 0, 1], [0, 1, 0]]
    P = ct.ss([[-1, 1], [1, -1]], [[1, 0, 1], [0, 0, 0]], [[1, -1], [0, 0], [1, -1]], D)
    difference = ct.ss(-2, [[1, 0, 1]], [[1], [0], [1]], D)
    K = ct.ss(-1, 1, -0.1, 0)
    table, expected = (
        compare(G, K, objective=objective, allow_drift=True) for G in (P, difference)
    )
    assert table.open_loop == pytest.approx(0.5)
    assert table[0].norm == pytest.approx(expected[0].norm)
    assert table.optimum == pytest.approx(expected.optimum, rel=0.005)
    strict = compare(P, K, objective=objective)
    assert strict[0].norm == strict.open_loop == np.inf
    assert "allow_drift=True" in str(strict)
