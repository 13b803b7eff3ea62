"""Set-points, named disturbances and feedforward."""

import control as ct
import numpy as np
import pytest
from process_plants import column, long_canal
from random_networks import assert_same

from control_dist import Network, h2norm, h2syn, lqg_plant, models, partition
from control_dist.network.tracking import tracking_plant


def model():
    random = np.random.default_rng(0)
    matrices = (random.normal(size=size) for size in [(3, 3), (3, 4), (2, 3), (2, 4)])
    return ct.ss(*matrices, inputs=["a", "feed[0]", "b", "feed[1]"], outputs=["top", "bottom"])


def test_loads_add_to_the_controls():
    G, I, O = model(), np.eye(2), np.zeros((4, 6))
    P, g = tracking_plant(G), G(1j)
    np.testing.assert_allclose(P(1j), np.block([[I, -g, -g], [O, np.eye(4)], [I, -g, -g]]))
    assert P.input_labels[1:3] == ["r[1]", "load[0]"]
    assert P.output_labels[1:3] + P.output_labels[-1:] == ["e[1]", "effort[0]", "e_bottom"]


def test_disturbances_keep_their_names_and_units():
    G = model()
    P = tracking_plant(G, disturbances="feed", measured=["feed[1]"])
    assert P.input_labels == ["r[0]", "r[1]", "feed[0]", "feed[1]", "a", "b"]
    assert P.output_labels[4:] == ["e_top", "e_bottom", "feed[1]"]
    error = np.hstack([np.eye(2), -G(1j)[:, [1, 3, 0, 2]]])
    np.testing.assert_allclose(P(1j), np.vstack([error, np.eye(6)[4:], error, np.eye(6)[3]]))


def test_lqg_disturbances_replace_the_noise_on_the_states():
    G = model()
    named = lqg_plant(G, disturbances=[1, 3], R={"a": 2, "b": 3})
    assert named.input_labels == ["feed[0]", "feed[1]", "v_top", "v_bottom", "a", "b"]
    assert lqg_plant(G, disturbances="feed", W=1).input_labels[2] == "w_x[0]"
    G.D[:, [1, 3]] = 0
    E = G.B[:, [1, 3]]
    plants = lqg_plant(G, disturbances="feed"), lqg_plant(G[:, [0, 2]], W=E @ E.T)
    first, second = (h2norm(P.lft(ct.h2syn(P, 2, 2))) for P in plants)
    assert first == pytest.approx(second)


@pytest.mark.parametrize(
    ("V", "noise"),
    [
        (4, [2, 2, 2]),
        ([4, 9], [2, 3, 0]),
        ([4, 9, 1], [2, 3, 1]),
        ({"feed[1]": 4, "top": 1}, [1, 0, 2]),
    ],
)
def test_a_measured_disturbance_is_the_last_sensor(V, noise):
    P = lqg_plant(model(), disturbances="feed", measured=-1, V=V)
    assert P.output_labels[-3:] == ["top", "bottom", "feed[1]"]
    np.testing.assert_array_equal(P.D[-3:, 2:5], np.diag(noise))
    np.testing.assert_array_equal(P(1j)[-1, [0, 1, 5, 6]], [0, 1, 0, 0])


@pytest.mark.parametrize("make", [tracking_plant, lqg_plant])
@pytest.mark.parametrize("options", [{}, {"disturbances": [2, 0, 1], "measured": [1, 2]}])
def test_a_network_gives_the_same_plant_on_its_own_nodes(make, options):
    G = partition(models.triangle(), 3, 3, states=[[5, 4], [0, 1], [2, 3]])
    P, dense = make(G, **options), make(ct.ss(G), **options)
    assert isinstance(P, Network) and (P.widths != G.widths).nnz == 0
    assert_same(P, dense)
    assert (P.input_labels, P.output_labels) == (dense.input_labels, dense.output_labels)


def test_errors_are_paired_in_order_even_against_the_couplings():
    G = ct.ss(-np.eye(3), np.roll(np.eye(3), 1, 0) + 1e-3, np.eye(3), 0)
    for net in (partition(tracking_plant(G), 3, 3), column("ogunnaike_ray")):
        lists = net.assignment
        assert lists["controls"] == [[f"u[{k}]"] for k in range(3)]
        assert lists["measurements"] == [[f"y[{k}]"] for k in range(3)]
        assert lists["performance"] == [[f"e[{k}]", f"effort[{k}]"] for k in range(3)]
    lists = partition(tracking_plant(G), 3, 3, measurements=[[1], [2], [0]]).assignment
    assert [words[0] for words in lists["disturbances"]] == ["r[1]", "r[2]", "r[0]"]


def test_the_sensor_of_a_disturbance_goes_where_that_acts():
    G = ct.ss(-np.eye(3), np.eye(3)[:, [0, 1, 2, 0]], np.eye(3), 0, inputs=[*"abc", "rain"])
    for make in (tracking_plant, lqg_plant):
        net = partition(make(G, disturbances="rain", measured="rain"), 4, 3)
        assert net.assignment["measurements"][0][1:] == ["rain"]


def test_feedforward_lowers_the_optimum():
    G = ct.ss(0.9, [[1, 1]], 1, 0, 1, inputs=["heat", "weather"])
    norms = [
        h2syn(lqg_plant(G, R=1e-6, V=1e-8, disturbances="weather", measured=measured), n, 1).gamma
        for n, measured in ((1, None), (2, "weather"))
    ]
    # Feedback cannot touch the first sample of the response, and feedforward cancels it.
    assert norms[0] == pytest.approx(1, rel=0.02) and norms[1] < 0.01


def test_each_gate_of_the_long_canal_gets_its_pool():
    net = long_canal()
    assert net.assignment["measurements"] == [[f"level[{k}]"] for k in range(8)]
    assert [len(states) - 1 for states in net.assignment["states"]] == [4, 3, 5, 8, 6, 16, 12, 25]
    np.testing.assert_array_equal(net.widths.toarray(), np.eye(8, k=1))


@pytest.mark.parametrize("make", [tracking_plant, lqg_plant])
def test_bad_signals_are_named(make):
    for options, message in [
        ({"disturbances": "fed"}, "disturbances has 'fed', which is not one of the 4 inputs"),
        ({"disturbances": 4}, "disturbances has 4"),
        ({"disturbances": ["feed", 1]}, r"'feed\[0\]' twice"),
        ({"disturbances": "feed", "measured": "a"}, "measured has 'a', which disturbances has not"),
        ({"disturbances": range(4)}, "leave at least one as a control"),
    ]:
        with pytest.raises(ValueError, match=message):
            make(model(), **options)
    with pytest.raises(TypeError, match=r"control\.linearize"):
        make(ct.nlsys(lambda t, x, u, _: u - x**3, states=1, inputs=1, outputs=1))
