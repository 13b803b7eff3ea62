"""The search of a box, on functions whose peaks are known."""

import numpy as np
import pytest

from control_dist.ranges.box import Box
from control_dist.ranges.worst_case import worst_cases


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_finds_a_peak_inside_and_one_corner_among_a_million(unit):
    random = np.random.default_rng(0)
    peak = random.uniform(1.2, 2.8, 20)
    slopes = random.normal(size=20)
    box = Box(np.full(20, unit), np.full(20, 3 * unit))

    def both(point):
        return -unit * ((point / unit - peak) ** 2).sum(), slopes @ point

    inside, corner = worst_cases(both, box, random)
    assert inside.point / unit == pytest.approx(peak, abs=1e-2)
    assert corner.point.tolist() == np.where(slopes > 0, box.high, box.low).tolist()


def test_ends_at_an_infinite_value_and_at_the_deadline():
    box = Box(np.zeros(3), np.ones(3))
    tried = []

    def cliff(point):
        tried.append(point)
        return np.inf if point[0] == 1 else 0.0

    (found,) = worst_cases(cliff, box, np.random.default_rng(0))
    assert found.value == np.inf
    assert found.point is tried[-1]
    tried.clear()
    (found,) = worst_cases(cliff, box, np.random.default_rng(0), [box.centre], deadline=0)
    assert len(tried) == 1
    assert found.point.tolist() == [0.5] * 3


def test_points_that_do_not_count_are_passed_over():
    box = Box(np.zeros(1), np.ones(1))
    (found,) = worst_cases(lambda p: p[0] if p[0] < 0.7 else -np.inf, box, np.random.default_rng(0))
    assert 0.6 < found.value < 0.7
