"""The layout of docs/architecture.md: small folders, imports that point one way, a true map."""

import ast
import re
import tomllib
from collections import Counter
from importlib.util import resolve_name

import pytest
from pages import ROOT

PACKAGE = ROOT / "control_dist"
FOLDERS = sorted(
    {
        path.parent
        for top in ("control_dist", "tests", "benchmarks", "examples")
        for path in (ROOT / top).rglob("*.py")
    }
)
SOURCE_FOLDERS = [folder for folder in FOLDERS if folder.is_relative_to(PACKAGE)]


def short(path):
    return path.relative_to(ROOT).as_posix()


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def layers():
    """The parts of the package by layer, lowest first, as `lint-imports` has them."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    contracts = settings["tool"]["importlinter"]["contracts"]
    (contract,) = (each for each in contracts if each.get("containers") == ["control_dist"])
    return [set(layer.split(" | ")) for layer in reversed(contract["layers"])]


def imported_parts(path):
    """The parts of the package that a module imports, inside its functions too."""
    package = ".".join(path.parent.relative_to(ROOT).parts)
    modules = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            modules += [f"{source}.{alias.name}" for alias in node.names]
    return {module.split(".")[1] for module in modules if module.startswith("control_dist.")}


@pytest.mark.parametrize("folder", FOLDERS, ids=short)
def test_folder_has_at_most_16_files(folder):
    assert len(list(folder.glob("*.py"))) <= 16


@pytest.mark.parametrize("folder", SOURCE_FOLDERS, ids=short)
def test_no_three_files_share_a_prefix(folder):
    prefixes = Counter(path.stem.strip("_").split("_")[0] for path in folder.glob("*.py"))
    assert [prefix for prefix, count in prefixes.items() if count >= 3] == []


def test_imports_point_one_way():
    height = {part: number for number, layer in enumerate(layers()) for part in layer}
    imports = {
        (path.relative_to(PACKAGE).parts[0].removesuffix(".py"), part, short(path))
        for path in PACKAGE.rglob("*.py")
        if path != PACKAGE / "__init__.py"
        for part in imported_parts(path)
    }
    assert ("tuning", "linalg", "control_dist/tuning/problem.py") in imports
    wrong = [(file, to) for own, to, file in imports if own != to and height[own] <= height[to]]
    assert wrong == []


def test_no_class_name_is_defined_twice():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py"))
    names = Counter(n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_manual_has_the_layers_in_order():
    table = page("architecture.md").split("## The layout")[1].split("##")[0]
    cells = re.findall(r"^\| (`.*?) \|", table, re.M)
    assert [set(re.findall(r"`(\w+)", cell)) for cell in cells] == layers()


@pytest.mark.parametrize("name", ["architecture.md", "method.md"])
def test_the_manual_names_files_that_exist(name):
    files = re.findall(r"`(\w+/[\w/]+\.py)`", page(name))
    assert files
    assert [f for f in files if not (PACKAGE / f).exists() and not (ROOT / f).exists()] == []


def test_each_result_of_the_paper_is_where_the_manual_says():
    rows = re.findall(r"\| `([\w.]+)` \| `([\w/]+\.py)` \|$", page("method.md"), re.M)
    assert rows
    for name, file in rows:
        scope = ast.parse((PACKAGE / file).read_text(encoding="utf-8"))
        for part in name.split("."):
            defined = {node.name: node for node in scope.body if hasattr(node, "name")}
            assert part in defined, f"{name} is not in {file}"
            scope = defined[part]
