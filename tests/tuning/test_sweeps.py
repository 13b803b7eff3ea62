"""What large loops meet in the sampled cost: single precision, and tapes that are too short."""

import numpy as np
import pytest
from tuned import first_cost, noisy_ring, posed, weak_controller

from control_dist.tuning.costs import sweeps
from control_dist.tuning.goals.h2 import H2
from control_dist.tuning.scenarios.scenario import Scenario


def evaluated(monkeypatch, threads, dt, dense=False, scale=1.0):
    """The precision that the cost takes, and its logarithm and gradient."""
    monkeypatch.setattr(Scenario, "dense", dense)
    structure, x = posed(noisy_ring(dt), weak_controller(dt), [H2()], threads)
    cost = structure.terms[0].cost
    if not dense:
        cost._B = scale * cost._B
    cost, loop = first_cost(structure, x)
    pieces = cost.at(loop(x))
    gradient = pieces.gradients(np.arange(1))[0]
    return dense or cost._sweeps.dtype, pieces.logs[0] - np.log(scale), gradient


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize(("scale", "dtype"), [(1.0, np.float32), (1e-26, np.float64)])
def test_single_precision_is_taken_only_where_it_serves(monkeypatch, threads, dt, scale, dtype):
    monkeypatch.setattr(sweeps, "_MANY_ENTRIES", 0)
    _, exact, slope = evaluated(monkeypatch, threads, dt, dense=True)
    taken, value, gradient = evaluated(monkeypatch, threads, dt, scale=scale)
    assert taken is dtype
    assert value == pytest.approx(exact, abs=2e-3)
    assert gradient == pytest.approx(slope, abs=2e-2 * np.linalg.norm(slope))


@pytest.mark.parametrize("dt", [0, 1])
def test_steps_that_do_not_fit_the_tape_are_taken_twice(monkeypatch, threads, dt):
    _, value, slope = evaluated(monkeypatch, threads, dt)
    monkeypatch.setattr(sweeps, "available_memory", lambda: 0)
    _, again, gradient = evaluated(monkeypatch, threads, dt)
    assert again == pytest.approx(value, abs=1e-12)
    assert gradient == pytest.approx(slope, abs=1e-9 * np.linalg.norm(slope))
