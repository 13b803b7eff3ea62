"""Several models by name, and ranges, in `tune`, `h2tune` and `assess`."""

import math
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import control as ct
import numpy as np
import pytest
from cases.range_plants import island, tracking

import control_dist as cd
from control_dist import blocks, goals

GAIN = blocks.PID(ki=0, kd=0)


def servo(gain):
    """Under ``u = k y`` its damping is ``1 / √(k gain)``."""
    return tracking(ct.tf(gain, [1, 2, 0]))


def test_goals_count_on_the_models_that_they_name():
    models = {"light": servo(4), "heavy": servo(1)}
    asked = [goals.Poles(damping=0.7, models=choice) for choice in (None, "heavy", [0])]
    report = cd.assess(models, 1, asked)
    assert [row.model for row in report] == ["light", "heavy", "light"]
    assert [row.achieved for row in report] == pytest.approx([0.5, 1, 0.5])
    assert (report[0].worst, report.robustness) == (None, None)
    with pytest.raises(ValueError, match="no model 'nominal'"):
        cd.assess(models, 1, goals.H2(models="nominal"))


def test_model_without_a_goal_must_be_stable():
    models = {"usual": servo(1), "slow": tracking(ct.tf(1, [1, 3, 3, 1]))}
    (row,) = cd.assess(models, 9, goals.Poles(damping=0.1, models="usual"))
    assert (row.value, row.model) == (math.inf, "slow")
    soft = goals.Step(inputs="r", outputs="e", models="usual")
    assert 4 < cd.tune(models, soft, blocks=GAIN, starts=1).parameters[0]["kp"] < 8


def test_worst_case_inside_the_range_is_designed_for_and_saved(tmp_path):
    plant = cd.uncertain(lambda p, q: servo(4 - (p[0] - 0.3) ** 2 - q), p=([-1], [1]), q=(0, 1))
    soft = goals.Step(inputs="r", outputs="e", models="nominal")
    K = cd.tune(plant, soft, goals.Poles(damping=0.5), blocks=GAIN, starts=1)
    assert K.parameters[0]["kp"] == pytest.approx(1, rel=3e-3)
    nominal, damped = K.report
    assert (nominal.evidence, nominal.worst) == ("computed", None)
    assert (damped.evidence, damped.worst["q"]) == ("searched", 0)
    assert damped.worst["p"] == pytest.approx([0.3], abs=0.05)
    assert (K.report.robustness.lower, K.report.robustness.evidence) == (1, "certificate")

    cd.save(tmp_path / "K.npz", K)
    loaded = cd.load(tmp_path / "K.npz").report
    assert list(loaded) == list(K.report)
    assert loaded.robustness == K.report.robustness
    assert repr(loaded) == repr(K.report)


def test_instability_that_only_the_proof_finds_fails_the_goals():
    report = cd.assess(*island(), goals.Sensitivity(1e9, models="nominal"))
    assert not report[0].met
    assert math.hypot(report[0].worst["p"] - 1, report[0].worst["q"] - 1) < 0.01


def test_norm_over_ranges_is_marked_as_searched():
    def lag(pole):
        node = ct.ss(pole, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])
        return cd.Network([node], [[0]], 1, 1)

    K = cd.h2tune(cd.uncertain(lag, pole=(-1, 1)), order=0, starts=1)
    # The Riccati equation of the worst plant has the solution 1 + √2.
    assert K.gamma == pytest.approx(math.sqrt(1 + math.sqrt(2)), rel=1e-3)
    assert (K.evidence, K.report[0].worst) == ("searched", {"pole": 1})


def test_dead_times_in_ranges_are_judged_as_given():
    plant = cd.uncertain(lambda L: tracking(cd.dead_time(ct.tf(1, [1, 0]), L)), L=(0.5, 1.4))
    report = cd.assess(plant, 1, goals.Sensitivity(2))
    jw = 1j * np.linspace(0.5, 2, 10_000)
    assert report[0].achieved == pytest.approx(abs(jw / (jw + np.exp(-1.4 * jw))).max(), rel=3e-3)
    assert report.robustness.evidence == "searched"


def test_ranges_beside_a_model_need_no_pickle():
    models = {"nominal": servo(1), "rest": cd.uncertain(lambda g: servo(g), g=(2, 4))}
    asked = [goals.Poles(damping=0.7), goals.Poles(damping=0.7, models="nominal")]
    with ProcessPoolExecutor(1) as pool:
        report = cd.assess(models, 1, asked, executor=pool)
    assert [(row.model, row.worst) for row in report] == [("rest", {"g": 4}), ("nominal", None)]


def test_the_proof_is_not_loaded_for_a_user_without_ranges():
    code = (
        "import sys, control_dist as cd; cd.tune, cd.assess, cd.margins, cd.compare_steps; "
        "print('control_dist.ranges.proof' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
