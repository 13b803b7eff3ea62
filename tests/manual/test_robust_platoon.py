"""The claims of the page on robustness, by python-control alone."""

import importlib
import sys

import control as ct
import numpy as np
import pytest
from pages import ROOT, agrees, snippets

import control_dist as cd


@pytest.fixture
def example(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module("robust_platoon")


def test_the_script_prints_what_the_page_says(example, monkeypatch, capsys):
    (command,) = snippets(ROOT / "docs" / "robustness.md", "sh")
    monkeypatch.setattr(sys, "argv", command.code.split()[1:])
    example.main()
    assert agrees(capsys.readouterr().out, command.output, rtol=0.05)


def test_the_weight_covers_the_drive_lines(example):
    s, nominal = 1j * np.logspace(-3, 3, 200), example.vehicle(0)
    weight = abs(nominal["exposure", "throttle"](s))
    for drive_lines in example.edges().values():
        actual = example.vehicle(0, *drive_lines[0])
        error = actual["speed", "throttle"](s) / nominal["speed", "throttle"](s) - 1
        assert (abs(error) <= weight * (1 + 1e-6)).all()


def test_performance_holds_at_the_edges(example):
    K = cd.hinfsyn(example.platoon())
    for drive_lines in example.edges().values():
        closed = ct.ss(example.platoon(drive_lines).lft(K))
        inputs = [label for label in closed.input_labels if "mismatch" not in label]
        outputs = [label for label in closed.output_labels if "gap_error" in label]
        assert closed.poles().real.max() < 0
        assert ct.linfnorm(closed[outputs, inputs])[0] < K.gamma < 1
