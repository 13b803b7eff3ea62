"""The README and the manual: their snippets run, their links lead somewhere, and they build."""

import logging
import re
import subprocess
import sys

import pytest
from pages import PAGES, ROOT, agrees, snippets, with_more_digits

import control_dist as cd


@pytest.fixture
def log_level_restored():
    logger = logging.getLogger("control_dist")
    level = logger.level
    yield
    logger.setLevel(level)


@pytest.mark.usefixtures("shown", "log_level_restored")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if snippets(page, "python")], ids=lambda page: page.name
)
@pytest.mark.filterwarnings("ignore:the tuned norm.* is far above")
def test_snippets_print_what_the_page_says(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for line, code, output in snippets(page, "python"):
        exec(compile("\n" * line + with_more_digits(code), str(page), "exec"), namespace)
        printed = capsys.readouterr().out
        assert agrees(printed, output or ""), f"{page.name}:{line} printed\n{printed}"


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("sys[7]: bound  1.009, 3 nodes", True),
        ("sys[7]: bound 1.015, 3 nodes", False),
        ("sys[7]: bound -1.000, 3 nodes", False),
        ("sys[7]: bound nan, 3 nodes", False),
        ("sys[7]: bound 1.000, 4 nodes", False),
        ("sys[7]: bound 1.000, 3 nodes and more", False),
    ],
)
def test_outputs_are_compared_strictly_enough(printed, expected):
    assert agrees(printed, "sys[...]: bound 1.000, 3 nodes") is expected


@pytest.mark.parametrize(
    ("printed", "documented"), [("1.4", "1.3"), ("0.11", "0.10"), ("0.1", "0.0"), ("1.02", "1.00")]
)
def test_a_short_number_may_not_be_off_in_its_last_place(printed, documented):
    assert not agrees(printed, documented)


@pytest.mark.parametrize(("value", "expected"), [(1.3499, True), (1.3501, True), (1.38, False)])
def test_the_side_to_which_a_snippet_rounds_does_not_decide(value, expected):
    printed = eval(with_more_digits('f"{value:.1f} or {value / 100:5.1%}"'), {"value": value})
    assert agrees(printed, "1.3 or 1.3%") is expected


def test_readme_links_to_every_page_and_to_nothing_missing():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    linked = {ROOT / target for target in re.findall(r"\]\((?!https:)([^)#]+)", readme)}
    assert [path for path in linked if not path.exists()] == []
    assert set(PAGES) - linked == {ROOT / "README.md", ROOT / "docs" / "index.md"}


def test_manual_builds_without_warnings_and_has_every_public_name(tmp_path):
    command = [sys.executable, "-m", "sphinx", "-W", "-q", ROOT / "docs", tmp_path]
    build = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert build.returncode == 0, build.stderr

    reference = (tmp_path / "reference.html").read_text(encoding="utf-8")
    documented = set(re.findall(r'id="(?:module-)?control_dist\.([\w.]+)"', reference))
    assert {*cd.__all__, *(f"models.{name}" for name in cd.models.__all__)} <= documented
