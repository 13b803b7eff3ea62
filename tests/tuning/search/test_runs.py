"""Starts are independent runs: their number, their record, and where they are made."""

import logging
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import control as ct
import numpy as np
import pytest
from distributed import Client
from tuned import lags, noisy_ring

import control_dist as cd
from control_dist import blocks, goals

MODELS = {
    name: cd.partition(cd.tracking_plant(ct.tf(gain, [1, 3, 3, 1])), 1, 1)
    for name, gain in {"weak": 1, "strong": 1.5}.items()
}
ASKED = goals.Step(inputs="r", outputs="e"), goals.Sensitivity(1.5)


def pi_loops(**options):
    return cd.tune(MODELS, *ASKED, blocks=blocks.PID(kd=0), **options)


@pytest.fixture(scope="module")
def here():
    return pi_loops()


def assert_same(K, other):
    assert K.parameters == other.parameters
    assert list(K.report) == list(other.report)
    assert K.report.starts == other.report.starts


def test_two_processes_give_the_same_controller(here):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same(pi_loops(executor=pool), here)
        assert list(cd.assess(MODELS, here, ASKED, executor=pool)) == list(here.report)


def test_a_dask_cluster_gives_the_same_controller(here):
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with Client(processes=False, protocol="tcp://", host="127.0.0.1", **options) as client:
        assert_same(pi_loops(executor=client.get_executor(pure=False)), here)


def test_threads_give_the_same_free_controller():
    with ThreadPoolExecutor(2) as pool:
        there = cd.h2tune(noisy_ring(1), executor=pool)
    assert np.array_equal(there.A, cd.h2tune(noisy_ring(1)).A)


def test_the_report_has_the_value_of_each_start(tmp_path):
    K = pi_loops(starts=5)
    assert len(K.report.starts) == 5
    assert list(K.report.starts) == sorted(K.report.starts)
    assert K.report.starts[0] == pytest.approx(K.report[0].value)
    cd.save(tmp_path / "K.npz", K)
    assert cd.load(tmp_path / "K.npz").report.starts == K.report.starts


def test_the_log_tells_how_each_start_began_and_why_it_ended(caplog):
    with caplog.at_level(logging.DEBUG, "control_dist.tuning"):
        pi_loops(starts=2)
    for name in "start 1", "start 2":
        assert any(f"{name} begins" in line for line in caplog.messages)
        assert any(f"{name} ends at soft" in line for line in caplog.messages)


def test_only_a_goal_with_a_limit_gets_a_verdict(here):
    soft, hard = (line for line in str(here.report).splitlines() if "(" in line)
    assert "yes" in hard
    assert not {"yes", "no", "NO"} & set(soft.split())


def test_a_goal_with_a_profile_can_be_sent_to_another_process():
    goal = goals.Gain(ct.ss(ct.tf([2, 0.1], [1, 1])), inputs="r", outputs="e")
    net, K = lags(), ct.ss([], [], [], np.diag([0.2, -0.2]))
    assert list(cd.assess(net, K, pickle.loads(pickle.dumps(goal)))) == list(
        cd.assess(net, K, goal)
    )


@pytest.mark.parametrize(
    ("options", "error"), [({"starts": 0}, ValueError), ({"executor": "dask"}, TypeError)]
)
def test_a_bad_option_is_named(options, error):
    with pytest.raises(error, match=next(iter(options))):
        pi_loops(**options)
