"""The scripts in examples/ run as the manual says, and what they print is right."""

import importlib
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from compiled import COMPILER, STRICT, needs_compiler
from pages import PAGES, ROOT, agrees, snippets
from special_plants import andes_cases

import control_dist as cd

EXAMPLES = ROOT / "examples"
COMMANDS = {
    snippet.code.split()[1].removeprefix("examples/"): snippet
    for page in PAGES
    for snippet in snippets(page, "sh")
    if snippet.code.startswith("python examples/")
}
SCRIPTS = {
    path.relative_to(EXAMPLES).as_posix()
    for path in EXAMPLES.rglob("*.py")
    if "__main__" in path.read_text("utf-8")
}


def has_its_own_test(script):
    """Whether a file in this folder, or a test in this file, is named after the script."""
    name = f"test_{Path(script).stem}"
    here = re.search(rf"^def {name}(?![a-z0-9])", Path(__file__).read_text("utf-8"), re.M)
    return bool(here) or Path(__file__).with_name(f"{name}.py").exists()


@pytest.fixture(autouse=True)
def beside_the_scripts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)


@pytest.fixture
def run(monkeypatch, capsys):
    """Run a script, by default as the manual does, and return what it printed."""

    def run(script, *arguments):
        documented = None if arguments else COMMANDS[script]
        arguments = arguments or documented.code.split()[2:]
        monkeypatch.setattr(sys, "argv", [script, *arguments])
        runpy.run_path(str(EXAMPLES / script), run_name="__main__")
        printed = capsys.readouterr().out
        if documented and documented.output:
            assert agrees(printed, documented.output), printed
        return printed

    return run


def decimals(text):
    return [float(number) for number in re.findall(r"\d+\.\d+(?:e[-+]\d+)?", text)]


def written(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def test_the_manual_has_a_command_for_every_script():
    assert set(COMMANDS) == SCRIPTS


@pytest.mark.usefixtures("shown")
@pytest.mark.parametrize("script", sorted(s for s in SCRIPTS if not has_its_own_test(s)))
def test_any_other_script_prints_what_the_manual_says(run, script):
    assert COMMANDS[script].output, "give the command an output block, or the script a test"
    run(script)


def test_power_areas(run):
    rows = map(decimals, run("power_areas.py").splitlines()[1:4])
    (tuned, _, gamma), (proven, _, bound), (optimum, _, _) = rows
    assert optimum <= tuned < proven < bound
    assert tuned < 1.02 * optimum
    assert tuned <= gamma < 1.005 * tuned  # gamma also covers the areas sampled exactly


def test_power_areas_are_those_of_the_models():
    ours, theirs = importlib.import_module("power_areas").power_areas(), cd.models.power_areas(4)
    for matrix in "ABCD":
        np.testing.assert_allclose(getattr(ours, matrix), getattr(theirs, matrix), atol=1e-12)


def test_paper_analysis(run):
    norm, bound, _ = decimals(run("paper_analysis.py"))
    # The modes are 0.5 ± 0.1, and the least storage is 1 / (1 − 0.6²) at each node.
    assert norm == pytest.approx(np.sqrt(1 / (1 - 0.6**2) + 1 / (1 - 0.4**2)), abs=1e-5)
    assert 1 <= bound / np.sqrt(2 / (1 - 0.6**2)) < 1.01


def test_paper_triangle(run, tmp_path):
    for line in run("paper_triangle.py").splitlines()[1:3]:
        bound, norm, _, variance, error = decimals(line)
        assert norm <= bound <= 0.1735
        assert abs(variance - norm**2) < 3 * error < 0.03 * variance
    assert written(tmp_path) == {f"docs/images/triangle_{n}.png" for n in ("initial", "noise")}


def test_paper_times(run):
    rows = run("paper_times.py").splitlines()[2:]
    assert [row.split()[0] for row in rows] == ["3", "10", "50"]
    for row in rows:
        _, _, optimum, _, _, bound = decimals(row)
        assert optimum <= bound < 1.02 * optimum


def test_platoon_shows_its_figure_and_writes_nothing(run, shown, tmp_path):
    designed, refined = (decimals(line) for line in run("platoon.py").splitlines()[2:4])
    assert refined[0] < designed[0] < designed[1]
    assert len(shown) == 1 and not written(tmp_path)


def test_stabilisers(run, tmp_path):
    before, after, disk = re.findall(r": (-?\d\.\d+)", run("stabilisers.py"))
    assert float(before) < 0 and float(after) >= 0.2
    assert float(disk) >= round(2 * np.tan(np.radians(20)), 3)
    assert written(tmp_path) == {"docs/images/stabilisers.png"}


@pytest.mark.filterwarnings("ignore:::andes", "ignore:::sympy")
def test_damping(run, tmp_path, monkeypatch):
    load = andes_cases.loader(tmp_path)
    monkeypatch.setattr("andes.load", load)
    assert run("damping.py").count("LeadLag") == 3
    assert "docs/images/damping.png" in written(tmp_path)


def test_links(run, tmp_path):
    ratios = decimals(run("links.py"))
    assert ratios == sorted(ratios, reverse=True)
    assert 1 <= ratios[-1] <= 1 + 0.35 * (ratios[0] - 1)
    assert written(tmp_path) == {"docs/images/links.png"}


def test_grid118(run, tmp_path):
    bound, norm, error = decimals(run("grid118.py"))[:3]
    assert norm + 3 * error < bound
    assert written(tmp_path) == {"docs/images/grid118.png"}


@pytest.mark.parametrize("plant", ["triangle", "areas", "platoon", "ieee39"])
def test_choosing_gives_the_table_in_the_manual(run, plant):
    page = (ROOT / "docs" / "choosing.md").read_text(encoding="utf-8")
    documented = re.search(rf"^\| {plant} \|.*\n(?:\|  \|.*\n)+", page, re.M)[0]
    options = []
    if plant == "ieee39":  # refining it takes too long, so that column is left out
        options = ["--maxiter", "0"]
        documented = re.sub(r"\d\.\d+(?= \| \d+ \| \d+ \|$)", "...", documented, flags=re.M)
    printed = run("choosing.py", "--plants", plant, *options).split("\n", 2)[2]
    assert agrees(printed, documented, rtol=0.03), printed


@needs_compiler
def test_deployment(run, tmp_path):
    printed = run("deployment.py", "pictures")
    # Overshoots and settling times move by far more than the cost at which a search stops.
    assert agrees(printed, COMMANDS["deployment.py"].output, rtol=0.05), printed
    rows = [row for row in map(decimals, printed.splitlines()) if row]
    loops, linked, down, frozen = (row[-1] for row in rows[2:6])
    assert linked < min(down, frozen) <= max(down, frozen) < loops and rows[-1][0] < 1e-9
    assert written(tmp_path) == {"pictures/canal.png"}


def test_deployment_needs_no_compiler(monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda name: None)
    assert importlib.import_module("deployment").compiled([], ".") is None


@needs_compiler
def test_the_c_sample_in_the_manual_compiles(tmp_path):
    cd.export_c(cd.h2syn(cd.models.triangle(), loop_free=True), ".", prefix="pool")
    (sample,) = snippets(ROOT / "docs" / "hardware.md", "c")
    (tmp_path / "main.c").write_text(sample.code)
    result = subprocess.run([*COMPILER, *STRICT, "-c", "main.c"], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
