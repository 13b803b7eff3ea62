"""Integrators are found in any realization and any units, and slow poles are not taken for them."""

import control as ct
import numpy as np
import pytest
import scipy.signal

from control_dist import Controller
from control_dist.controllers.integrators import explicit_integrators, with_named_integrators
from control_dist.network.network import parts_of

s = ct.tf("s")
FORMS = {
    "PI": (2 + 0.3 / s, 1),
    "PID": (2 + 0.3 / s + 1.5 * s / (0.2 * s + 1), 1),
    "filtered PI": ((2 + 0.3 / s) / (s**2 + 1.2 * s + 1), 1),
    "double": ((s + 0.5) * (s + 0.1) / s**2, 2),
    "double with a lag": ((s + 0.5) * (s + 0.1) / s**2 / (0.3 * s + 1), 2),
    "unstable": ((s + 2) / s / (s - 0.4), 1),
    "leaky": ((s + 1) / (s + 1e-6) / (s + 3), 0),
    "resonant": (s / (s**2 + 0.01), 0),
}


def nodes_of(*systems):
    return parts_of(Controller(systems, np.zeros((len(systems),) * 2))).nodes


def companion(G):
    return ct.ss(*scipy.signal.tf2ss(G.num[0][0], G.den[0][0]), G.dt)


def changed(system, T):
    back = np.linalg.inv(T)
    return ct.ss(T @ system.A @ back, T @ system.B, system.C @ back, system.D, system.dt)


def response(nodes, point):
    A, B, C, D = (nodes.part(r, c).toarray() for r in "xz" for c in "xd")
    return C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D


def check(system, count):
    before = nodes_of(system)
    after, states = explicit_integrators(before)
    assert len(states) == count
    M = after.part("x", "x").toarray() - before.discrete * np.eye(system.nstates)
    assert not np.delete(M[states], states, axis=1).any()
    assert abs(np.diag(M)[states]).max(initial=0) < 1e-13
    for frequency in 0.03j, 0.7j:
        point = np.exp(frequency * system.dt) if system.dt else frequency
        np.testing.assert_allclose(response(after, point), response(before, point), rtol=1e-6)


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize(("dt", "method"), [(0, None), (0.5, "tustin"), (0.02, "zoh")])
def test_every_realization_in_any_units(name, dt, method):
    (G, count), random = FORMS[name], np.random.default_rng(0)
    sample = (lambda system: ct.c2d(system, dt, method)) if dt else (lambda system: system)
    plain = sample(companion(G))
    rotation = np.linalg.qr(random.normal(size=plain.A.shape))[0]
    for system in companion(sample(G)), plain, changed(plain, rotation):
        check(system, count)
        check(changed(system, np.diag(10 ** random.uniform(-6, 6, system.nstates))), count)
    # slycot leaves rounding where the companion form has zeros.
    check(sample(ct.ss(G)), count)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_time_does_not_matter(unit):
    for G, count in FORMS.values():
        A, B, C, D = ct.ssdata(companion(G))
        assert len(explicit_integrators(nodes_of(ct.ss(unit * A, unit * B, C, D)))[1]) == count


def test_slow_cascades_and_stiff_companions_have_none():
    random = np.random.default_rng(0)
    A = np.tril(random.normal(size=(12, 12)), -1) + np.diag([0.2, *[0.9999] * 11])
    check(ct.ss(A, np.eye(12, 1), np.ones((1, 12)), 0, 1), 0)
    check(companion(1 / (s + 1e-3) ** 3 / (s + 1e3)), 0)


def test_an_integrator_behind_a_filter_and_several_at_one_node():
    lag, pi = companion(1 / (s + 2)), companion(FORMS["PI"][0])
    check(pi * lag * pi * lag, 2)
    random = np.random.default_rng(1)
    A, B, C = np.diag([1, 1, 1, 0.5, -0.2]), random.normal(size=(5, 3)), random.normal(size=(3, 5))
    check(changed(ct.ss(A, B, C, 0, 1), random.normal(size=(5, 5))), 3)


def test_explicit_nodes_stay_to_the_bit_beside_others():
    explicit = ct.ss([[0.3, 0.7], [0, 1]], [[0.1], [0.2]], [[1 / 3, 2]], 0.4, 0.5)
    hidden, static = companion(ct.c2d(FORMS["PID"][0], 0.5, "tustin")), ct.ss([], [], [], 2, 0.5)
    alone = nodes_of(explicit, static)
    assert explicit_integrators(alone)[0] is alone
    before = nodes_of(explicit, static, hidden, explicit)
    after, states = explicit_integrators(before)
    assert states[0] == 1 and states[1] in (2, 3) and states[2] == 5
    rows = before.axis("xozy").owner != 2
    np.testing.assert_array_equal(after.matrix.toarray()[rows], before.matrix.toarray()[rows])
    assert explicit_integrators(after)[0] is after


def test_integrators_are_named_for_what_they_add_up():
    B = [[1, 0], [0, 1], [0, 2], [1, 1]]
    local = ct.ss(np.diag([0.5, 1, 1, 1]), B, np.ones((1, 4)), 0, 1, inputs=["flow", "level"])
    parts = parts_of(Controller([local], [[0]]))
    words = with_named_integrators(parts, np.arange(1, 4)).words("x")
    assert words == ["xi[0]", "integral_level", "integral_level_2", "integral[2]"]
