"""`sample_locally` says when it has changed the plant."""

import re

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp

import control_dist as cd

pytestmark = pytest.mark.filterwarnings("error:sampling each node")


def machines(stiffness, damping=0.5, unit=1.0, second=1.0):
    """A chain of masses, whose speeds are in `unit` and whose time is in `second`."""
    A, B = [[0, unit], [-0.1 / unit, -damping]], [[0], [1 / unit]]
    node = ct.ss(second * np.array(A), second * np.array(B), [[1, 0]], 0)
    lines = sp.diags_array(np.asarray(stiffness, float), offsets=1)
    return cd.couple([node] * lines.shape[0], lines + lines.T, diffusive=True)


@pytest.mark.parametrize("method", ["zoh", "euler"])
@pytest.mark.parametrize(("unit", "second"), [(1, 1), (1e6, 1e-3)])
def test_lost_damping_is_told_with_a_period_that_keeps_it(method, unit, second):
    net = machines([50], unit=unit, second=second)
    with pytest.warns(UserWarning, match=f"a decay rate of {0.25 * second:g} becomes") as said:
        sampled = net.sample_locally(0.02 / second, method)
    assert said[0].filename == __file__
    new, period = re.search(r"becomes ([-\d.e]*\d).*Sample at (\S+)", str(said[0].message)).groups()
    assert float(new) == pytest.approx(-np.log(abs(sampled.poles()).max()) / sampled.dt, rel=0.01)
    poles = np.log(net.sample_locally(float(period), method).poles()) / float(period)
    np.testing.assert_allclose(poles.real, -0.25 * second, rtol=0.15)


def test_an_undamped_network_is_told_that_it_grows():
    with pytest.warns(UserWarning, match="of 0 becomes -.*unstable. Sample faster"):
        machines([1, 1], damping=0).sample_locally(0.1)


def test_one_stiff_line_is_found_in_a_large_network():
    stiffness = np.ones(2999)
    machines(stiffness).sample_locally(0.02)
    stiffness[1234] = 50
    with pytest.warns(UserWarning, match="a decay rate of 0.25 becomes"):
        machines(stiffness).sample_locally(0.02)


def test_cascades_and_lone_nodes_keep_their_poles_in_silence():
    car, swing = ct.ss(ct.tf(1, [1, 0, 0])), ct.ss(ct.tf(1, [1, 0, 9]))
    for node, weights in (car, np.eye(40, k=-1)), (swing, np.eye(40, k=-1)), (swing, [[0]]):
        assert cd.couple([node] * len(weights), weights).sample_locally(0.5).dt == 0.5
    assert cd.Network([ct.ss([], [], [], 1, 0)], [[0]]).sample_locally(1).nstates == 0
