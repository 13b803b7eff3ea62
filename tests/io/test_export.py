"""The C of a controller: it compiles strictly, does what Python does, and is written whole."""

import os
import re
import subprocess
from dataclasses import replace

import control as ct
import numpy as np
import pytest
from compiled import COMPILER, STRICT, compiled_nodes, difference_from_python, needs_compiler

from control_dist import Controller, Network, export_c, h2syn, h2tune, load, models, save
from control_dist.controllers.controller import FixedStates, Guarantee, controller_from
from control_dist.network.network import parts_of
from control_dist.network.subsystems import state_space

# Nodes with everything, no state, no sensor, no actuator, no neighbour, nothing, and only a u.
STATES, SENSORS, ACTUATORS = [3, 0, 2, 1, 1, 0, 0], [2, 1, 0, 1, 1, 0, 0], [2, 1, 1, 0, 1, 0, 1]
WIDTHS = np.pad([[0, 1, 0, 2], [2, 0, 0, 0], [3, 1, 0, 1], [0, 0, 2, 0]], (0, 3))


def plant():
    """Lags without links, so that the controller's graph is its own."""
    random, nodes = np.random.default_rng(0), []
    for nmeas, ncon in zip(SENSORS, ACTUATORS, strict=True):
        matrix = random.uniform(-0.5, 0.5, (2 + nmeas, 2 + ncon))
        matrix[2:, 2:] = 0
        nodes.append(state_space(matrix, 1, dt=0.1))
    return Network(nodes, 0 * WIDTHS, SENSORS, ACTUATORS)


def controller(delay=0):
    random, nodes = np.random.default_rng(1), []
    for n, ns, no, ny, nu in zip(
        STATES, WIDTHS.sum(1), WIDTHS.sum(0), SENSORS, ACTUATORS, strict=True
    ):
        gains = random.uniform(-0.4, 0.4, (n + no + nu, n + ns + ny))
        gains[n : n + no, n : n + ns] = 0
        waiting = delay * ns
        matrix = np.zeros((len(gains) + waiting, gains.shape[1] + waiting))
        s = np.arange(ns) + n + waiting
        stages = np.append(s, n + np.arange(waiting))
        matrix[n + np.arange(waiting), stages[:waiting]] = 1
        rows = np.r_[:n, n + waiting : len(matrix)]
        columns = np.r_[:n, stages[waiting:], n + waiting + ns : matrix.shape[1]]
        matrix[np.ix_(rows, columns)] = gains
        nodes.append(state_space(matrix, n + waiting, dt=0.1))
    parts = parts_of(Controller(nodes, WIDTHS > 0, widths=WIDTHS))
    return controller_from(parts, Guarantee(), FixedStates(delay))


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@needs_compiler
@pytest.mark.parametrize("delay", [0, 1, 3])
def test_nodes_of_every_shape_match_python(delay, tmp_path):
    K = controller(delay)
    nodes = compiled_nodes(export_c(K, tmp_path / "new" / "folder"))
    assert [node.lengths["STATES"] for node in nodes] == STATES
    assert difference_from_python(plant(), K, nodes) < 1e-9


@needs_compiler
@pytest.mark.parametrize(("dtype", "tolerance"), [("double", 1e-9), ("float", 1e-4)])
def test_a_design_matches_python(dtype, tolerance, tmp_path):
    # A float has seven digits, and the loop remembers each rounding for some hundred samples.
    net = models.power_areas(3)
    K = h2syn(net, loop_free=True)
    paths = export_c(K, tmp_path, prefix="Area_", dtype=dtype)
    assert [path.name for path in paths[:3]] == ["Area_0.h", "Area_0.c", "Area_1.h"]
    nodes = compiled_nodes(paths, {"double": np.float64, "float": np.float32}[dtype])
    assert difference_from_python(net, K, nodes) < tolerance


@needs_compiler
@pytest.mark.parametrize(
    "options",
    [
        {"delay": 2},
        {"delay": 1, "order": 0},
        {"delay": 3, "order": 1, "integral": [1, 0, 1]},
        {"delay": 1, "order": [0, 1, 2], "links": [[0, 1, 0], [0, 0, 0], [1, 1, 0]], "width": 1},
        {"delay": 2, "structure": "decentralized"},
    ],
    ids=str,
)
def test_a_tuned_controller_matches_python_after_saving(options, tmp_path):
    net = models.triangle(control_weight=0.1, noise=0.01)
    K = h2tune(net, **options)
    save(tmp_path / "K.npz", K)
    nodes = compiled_nodes(export_c(load(tmp_path / "K.npz"), tmp_path))
    waiting = options["delay"] * K.widths.sum()
    assert sum(node.lengths["STATES"] for node in nodes) == K.nstates - waiting
    assert difference_from_python(net, K, nodes) < 1e-9


@needs_compiler
def test_the_code_needs_no_library_and_no_double(tmp_path):
    sources = export_c(controller(), tmp_path, dtype="float")[1::2]
    (tmp_path / "all.c").write_text("".join(f'#include "{path.name}"\n' for path in sources))
    flags = ["-O2", "-ffreestanding", "-nostdinc", "-Wconversion", "-Wdouble-promotion", "-Wshadow"]
    subprocess.run([*COMPILER, *STRICT, *flags, "-c", "all.c"], cwd=tmp_path, check=True)
    statics = re.findall(r"static (\w+ \w+)", "".join(path.read_text() for path in sources))
    assert all(words == "const float" or words.endswith("_dot") for words in statics)


@needs_compiler
def test_names_stay_text(tmp_path):
    awkward = [
        "*/ int x; /*",
        "a??/",
        "*\\\n/ #error",
        "b\\",
        "/*/",
        "α\u202e\ud800\0\r",
        "c" * 5000,
    ]
    parts = replace(parts_of(controller()), names=tuple(awkward))
    K = controller_from(parts, Guarantee(), name=" ".join(awkward[:-1]))
    K.update_names(inputs=awkward[:5], outputs=awkward[1:])
    paths, plain = export_c(K, tmp_path / "named"), export_c(controller(), tmp_path / "plain")

    def code(path):
        command = [*COMPILER, *STRICT, "-E", "-P", path]
        return subprocess.run(command, capture_output=True, check=True).stdout.split()

    assert [code(path) for path in paths[1::2]] == [code(path) for path in plain[1::2]]
    text = "".join(path.read_text(encoding="ascii") for path in paths)
    assert r"\u03b1" in text and max(map(len, text.splitlines())) < 4095


def test_equal_controllers_give_equal_files(tmp_path):
    one, other = (export_c(controller(), tmp_path / name) for name in "ab")
    assert [path.read_text() for path in one] == [path.read_text() for path in other]


def test_the_header_says_what_each_signal_is(tmp_path):
    text = " ".join(export_c(controller(2), tmp_path)[4].read_text().split())
    for words in (
        'u[0] "u[3]"',
        "s[0] to s[2] from node 0 * s[3] from node 1 * s[4] from node 3 * o[0] to o[1] to node 3",
        "length 0.1",
        "2 sample(s) before",
        "While a link is down, repeat the last",
    ):
        assert words in text


@needs_compiler
def test_coefficients_at_the_ends_of_the_range(tmp_path):
    ends = [1 / 3, -1.2e-38, 3e38, 2.0]
    for dtype, kind, values in ("double", float, [*ends, 5e-324, 1e308]), ("float", "f4", ends):
        K = ct.ss([], [], [], np.array(values)[:, None])
        (node,) = compiled_nodes(export_c(K, tmp_path / dtype, dtype=dtype), kind)
        np.testing.assert_array_equal(node.step([1], []), np.array(values, kind))


@needs_compiler
def test_only_an_underflow_that_matters_is_reported(tmp_path):
    fast = ct.c2d(ct.ss(-200, 200, 1, 0), 1)
    (node,) = compiled_nodes(export_c(fast, tmp_path, dtype="float"), np.float32)
    assert [node.step([1], [])[0] for _ in range(3)] == [0, 1, 1]
    with pytest.warns(UserWarning, match="node 0.*1e-46.*underflows a float") as caught:
        export_c(ct.ss([], [], [], [[1, 1e-46]], 1), tmp_path, dtype="float")
    assert caught[0].filename == __file__


def test_python_controls_counter_is_nowhere(tmp_path):
    def sampled():
        lags = [ct.c2d(ct.ss(-1, 1, 1, 0, inputs="e", outputs="v"), 0.1) for _ in range(2)]
        return Controller(lags, np.zeros((2, 2))).copy()

    for make in sampled, lambda: ct.c2d(ct.tf(1, [1, 1]), 0.1).copy():
        one, other = (export_c(make(), tmp_path / name) for name in "ab")
        assert [path.read_text() for path in one] == [path.read_text() for path in other]


@needs_compiler
@pytest.mark.parametrize("length", [26, 27, 48])
def test_long_prefixes_link_and_keep_their_names(length, tmp_path):
    K, prefixes = controller(), ["a" * (length - 1) + last for last in "xy"]
    paths = [path for prefix in prefixes for path in export_c(K, tmp_path, prefix=prefix)]
    names = [name for path in paths[::2] for name in re.findall(r"void (\w+)\(", path.read_text())]
    assert len({name[:31] for name in names}) == len(names) == 42
    assert difference_from_python(plant(), K, compiled_nodes(paths[:14]), steps=20) < 1e-9
    call = f"{prefixes[0]}6_step(0, 0, 0, u)"
    main = f'#include "{paths[12].name}"\nint main(void) {{ double u[1]; {call}; return 0; }}\n'
    (tmp_path / "main.c").write_text(main)
    subprocess.run([*COMPILER, *STRICT, "main.c", paths[13]], cwd=tmp_path, check=True)


def relay():
    """Both nodes pass on what they receive, in the same sample."""
    nodes = [ct.ss(0.5, [[1, 1]], [[1], [1]], [[0.1, 0], [1, 0]], 1)] * 2
    return Controller(nodes, [[0, 1], [1, 0]])


def undelayed():
    return controller_from(parts_of(controller(2)), Guarantee(), FixedStates(1))


@pytest.mark.parametrize(
    ("K", "options", "message"),
    [
        (lambda: ct.tf(1, [1, 1]), {}, "continuous time.*sample_locally"),
        (lambda: ct.ss(0.5, 1, 1, 0, None), {}, "continuous time"),
        (relay, {}, r"algebraic loops: node \d, node \d pass.*loop_free=True"),
        (lambda: ct.ss(0.5, 1e-46, 1e38, 0, 1), {"dtype": "float"}, "node 0.*underflows a float"),
        (lambda: ct.ss(1, 1e30, 1e-40, 1, 1), {"dtype": "float"}, "node 0.*underflows a float"),
        (controller, {"dtype": "float", "limits": (0, 1e39)}, r"'u\[.\]' of node .*overflows"),
        (controller, {"limits": (1, 0)}, r"limits of the control 'u\[0\]'"),
        (lambda: ct.ss(0.5, 1, -4e38, 0, 1), {"dtype": "float"}, "node 0.*overflows a float"),
        (undelayed, {}, "last states of node 0"),
        (controller, {"dtype": "long double"}, "dtype"),
        *[
            (controller, {"prefix": prefix}, "prefix")
            for prefix in ("", "1a", "_a", "a b", "../a", "a\n", "é", "a" * 49, "COM", 3, None)
        ],
    ],
)
def test_refusals_write_nothing(K, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        export_c(K(), tmp_path / "new" / "folder", **options)
    assert not contents(tmp_path)


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failure_midway_leaves_the_folder_as_it_was(failure, tmp_path, monkeypatch):
    export_c(ct.ss(0.5, 1, 1, 0, 1), tmp_path)
    before, moves, move = contents(tmp_path), iter(range(5)), os.replace

    def failing(*paths):
        if next(moves, None) is None:
            raise failure
        move(*paths)

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises(failure):
        export_c(controller(), tmp_path)
    assert contents(tmp_path) == before


def test_what_stands_in_the_way_is_named(tmp_path):
    (tmp_path / "node2.c").mkdir()
    (tmp_path / "notes").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(OSError, match=r"node2\.c.*is a folder"):
        export_c(controller(), tmp_path)
    with pytest.raises(OSError, match=r"notes.*not a folder"):
        export_c(controller(), tmp_path / "notes")
    with pytest.raises(TypeError, match="StateSpace"):
        export_c(tmp_path, controller())
    assert contents(tmp_path) == before
