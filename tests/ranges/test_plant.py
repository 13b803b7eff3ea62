"""`uncertain`: reading ranges, and the errors of a user's function."""

import control as ct
import numpy as np
import pytest

import control_dist as cd


def lag(rate=1.0, outputs=1, dt=0, label="y", **_):
    node = ct.ss(-np.sum(rate), 1, np.ones((outputs, 1)), 0, dt)
    node.set_outputs([f"{label}{k}" for k in range(outputs)])
    return cd.Network([node], [[0]], 1, 1)


def test_ranges_of_numbers_and_arrays():
    plant = cd.uncertain(lag, rate=([1, 2, 3], [3, 2, 5]), function=(0, 1, 4))
    values = plant.values(plant.centre)
    assert values["rate"].tolist() == [2, 2, 4]
    assert values["function"] == 1
    assert plant.nominal.A == -8
    wide = plant.box(2)
    assert wide.low.tolist() == [0, 2, -1]
    assert wide.high.tolist() == [4, 6, 7]
    assert plant.factor(np.array([2, 4.5, -2])) == 3


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((2, 1), r"\(2, 1\) of rate is empty"),
        ((1, 1), r"\(1, 1\) of rate is empty"),
        ((1, np.inf), r"\(1, inf\) of rate is not finite"),
        ((1, np.nan, 2), r"\(1, nan, 2\) of rate is not finite"),
        ((1, 3, 2), "leaves out its nominal value"),
        (([1, 5], [2, 4]), r"\(5, 4\) of rate\[1\] is empty"),
        (([1, 2], [2, 3, 4]), "shapes"),
        (([], []), "no entries"),
        (3.0, r"must be \(low, high\)"),
        ((np.zeros(101), 1), "101 parameters, but at most 100"),
    ],
)
def test_bad_ranges_are_refused_before_any_call(given, message):
    with pytest.raises(ValueError, match=message):
        cd.uncertain(lambda rate: pytest.fail("called"), rate=given)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda p: lag(1 / (p - 3)), "ZeroDivisionError at p=3"),
        (lambda p: lag(outputs=1 + (p > 2.5)), "p=3 has 1 performance outputs, but 0"),
        (lambda p: lag(dt=p), "p=1 has dt=1.0, but dt=2.0"),
        (lambda p: lag(label="ab"[p < 2]), "p=1 has 'b0' among its measurements, but 'a0'"),
        (lambda p: lag() if p < 3 else None, "returned NoneType at p=3"),
        (lambda q: lag(), "TypeError at p=2"),
    ],
)
def test_a_faulty_function_is_reported_with_the_values(function, message):
    with pytest.raises(ValueError, match=message):
        cd.uncertain(function, p=(1, 3))


def test_a_plain_system_gets_a_remedy():
    with pytest.raises(TypeError, match="use partition"):
        cd.uncertain(lambda p: ct.tf(p, [1, 1]), p=(1, 3))


def test_a_function_may_change_its_arguments():
    def greedy(rate):
        rate *= 2
        return lag(rate)

    plant = cd.uncertain(greedy, rate=([1, 1], 3))
    assert plant.at(plant.centre).A == plant.nominal.A == -8
