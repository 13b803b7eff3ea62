import control as ct
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from looped import looped_ring

from control_dist import models
from control_dist.network.partitioning import partition
from control_dist.simulation.response import forced_response, initial_response

matplotlib.use("Agg")


def assert_same(ours, theirs, tolerance=1e-9):
    for name in ("time", "outputs", "states", "inputs"):
        mine, expected = getattr(ours, name), getattr(theirs, name)
        if expected is None:
            assert mine is None
            continue
        assert mine.shape == expected.shape
        np.testing.assert_allclose(mine, expected, rtol=0, atol=tolerance * abs(expected).max())
    for name in ("output_labels", "state_labels", "input_labels", "title", "issiso"):
        assert getattr(ours, name) == getattr(theirs, name)
    assert len(ours) == len(theirs)


@pytest.mark.parametrize("dt", [0, 0.1, True])
@pytest.mark.parametrize(
    "options", [{}, {"interpolate": True}, {"return_x": True}, {"squeeze": False}]
)
def test_agrees_with_python_control(dt, options):
    net, rng = looped_ring(5, dt), np.random.default_rng(0)
    T = 1 + np.arange(31) * 0.1
    U, X0 = rng.normal(size=(net.ninputs, 31)), rng.normal(size=net.nstates)
    assert_same(
        forced_response(net, T, U, X0, **options), ct.forced_response(net, T, U, X0, **options)
    )


@pytest.mark.parametrize("interpolate", [False, True])
def test_time_points_several_samples_apart(interpolate):
    net, T = looped_ring(3, 0.25), np.arange(9.0)
    U = np.random.default_rng(0).normal(size=(net.ninputs, 9))
    ours = forced_response(net, T=T, U=U, interpolate=interpolate)
    assert_same(ours, ct.forced_response(net, T, U, interpolate=interpolate))


@pytest.mark.parametrize("dt", [0, 1])
def test_signals_keep_the_order_of_a_partitioned_plant(dt):
    rng = np.random.default_rng(0)
    P = ct.ss(*(0.3 * rng.normal(size=(4, 4)) for _ in range(4)), dt)
    swapped = [[1], [0]]
    net = partition(
        P,
        2,
        2,
        states=[[3, 0], [1, 2]],
        disturbances=swapped,
        controls=[1, 1],
        performance=swapped,
        measurements=[1, 1],
    )
    T, U, X0 = np.arange(8), rng.normal(size=(8, 4)), rng.normal(size=4)
    ours = forced_response(net, T, U, X0, transpose=True)
    theirs = ct.forced_response(P, T, U, X0, transpose=True)
    np.testing.assert_allclose(ours.outputs, theirs.outputs, atol=1e-8)
    np.testing.assert_allclose(ours.states, theirs.states, atol=1e-8)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("options", [{}, {"T": 2.0}, {"T": 3, "T_num": 7}, {"output": 1}])
def test_initial_response_agrees_with_python_control(dt, options):
    net = looped_ring(4, dt)
    X0 = np.arange(net.nstates)
    assert_same(initial_response(net, X0=X0, **options), ct.initial_response(net, X0=X0, **options))


def test_plain_systems_and_lists():
    systems = [ct.tf(1, [1, 1, 1]), ct.ss(-1, 1, 2, 3), ct.ss([], [], [], [[2.0]], 0)]
    T = np.linspace(0, 5, 20)
    responses = forced_response(systems, T, np.sin(T))
    assert isinstance(responses, ct.TimeResponseList)
    for sys, response in zip(systems, responses, strict=True):
        expected = ct.forced_response(sys, T, np.sin(T)).outputs
        np.testing.assert_allclose(response.outputs, expected, atol=1e-9)


@pytest.mark.parametrize("rate", [1e2, 1e6, 3e12])
def test_stiff_system(rate):
    sys = ct.ss([[-rate, rate], [0, -1]], np.zeros((2, 1)), [[1, 0]], 0)
    time, output = initial_response(sys, np.linspace(0, 5, 51), [0, 1])
    expected = rate / (rate - 1) * (np.exp(-time) - np.exp(-rate * time))
    np.testing.assert_allclose(output, expected, atol=1e-9)


@pytest.mark.parametrize("frequency", [30, 1000, 1e6])
@pytest.mark.parametrize("unit", [1, 1e6])
def test_fast_oscillation_is_followed_on_a_coarse_grid(frequency, unit):
    A, time = [[0, frequency / unit], [-frequency * unit, 0]], 3.0 * np.arange(4)
    spring = ct.ss(A, [[0], [frequency * unit]], [[1, 0]], 0)
    output = forced_response(spring, time, 2 + time, [1, 0]).outputs
    truth = 2 + time - np.cos(frequency * time) - np.sin(frequency * time) / frequency
    np.testing.assert_allclose(output, truth, atol=1e-7)


def test_a_large_system_is_refused_only_beyond_its_steps(monkeypatch):
    monkeypatch.setattr("control_dist.simulation.stepping._DENSE_STATES", 1)
    spring = ct.ss([[0, 1000], [-1000, 0]], np.zeros((2, 1)), [[1, 0]], 0)
    time, output = initial_response(spring, np.arange(2), [1, 0])
    np.testing.assert_allclose(output, np.cos(1000 * time), atol=1e-8)
    monkeypatch.setattr("control_dist.simulation.stepping._MOST_STEPS", 100)
    with pytest.raises(ValueError, match="closer together"):
        initial_response(spring, np.arange(2), [1, 0])


def test_choosing_outputs():
    net = models.triangle()
    everything = forced_response(net, np.arange(9) * 0.1, 1.0)
    for wanted, rows in [(["y[1]", 0], [7, 0]), (slice(2, 4), [2, 3]), (-1, [8]), ("z[3]", [3])]:
        some = forced_response(net, np.arange(9) * 0.1, 1.0, output_indices=wanted)
        np.testing.assert_array_equal(some.outputs, everything.outputs[rows])
        assert some.output_labels == [net.output_labels[row] for row in rows]


def test_results_plot_and_convert():
    response = forced_response(models.triangle(), inputs=np.ones((6, 5)), output=[0, 2])
    assert {"time", "z[0]", "z[2]", "u[1]", "x[5]"} <= set(response.to_pandas())
    assert isinstance(response.plot(), ct.ControlPlot)
    plt.close("all")


def test_a_network_too_large_for_dense_matrices():
    net = models.cycle(20000)
    X0 = np.tile([1.0, 0.0], 20000)  # equal angles stretch no spring
    response = initial_response(net, 26.0, X0, output_indices=[0, 1])
    assert response.states.shape == (0, 261)
    np.testing.assert_allclose(response.outputs[:, -1], [1, 0], atol=1e-9)
    assert initial_response(net, 26.0, X0, 0, return_states=True).states.shape == (40000, 261)
    with pytest.raises(ValueError, match="timepts is needed"):
        initial_response(net)


def test_progress(capsys):
    forced_response(models.triangle(), [0, 0.1])
    assert not capsys.readouterr().err
    forced_response(models.triangle(), [0, 0.1], progress=True)
    assert "Simulation" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"timepts": None}, ValueError, "timepts is needed"),
        ({"timepts": [0, 0.1, 0.3]}, ValueError, "equal steps"),
        ({"timepts": [0, 0.15]}, ValueError, "multiple of the sampling time"),
        ({"timepts": [0]}, ValueError, "at least two"),
        ({"inputs": np.ones((2, 6))}, ValueError, r"shape \(6, 2\)"),
        ({"inputs": np.nan}, ValueError, "NaN"),
        ({"inputs": 1j}, TypeError, "real numbers"),
        ({"X0": [1, 2]}, ValueError, r"shape \(6,\)"),
        ({"output_indices": "speed"}, ValueError, "'speed'"),
        ({"output_indices": [9]}, ValueError, "9 outputs"),
        ({"output_indices": 0.5}, TypeError, "indices or labels"),
        ({"T": [0, 0.1]}, TypeError, "twice"),
        ({"colour": 1}, TypeError, "colour"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        forced_response(models.triangle(), **{"timepts": [0, 0.1]} | arguments)


@pytest.mark.parametrize("dt", [0, 1])
def test_overflow_is_reported(dt):
    with pytest.raises(ValueError, match="overflows"):
        initial_response(ct.ss(10, 1, 1, 0, dt), np.arange(400), 1)
