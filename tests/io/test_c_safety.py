"""The C survives floats and bad readings, and an export harms nothing that is in its folder."""

import os

import control as ct
import numpy as np
import pytest
from compiled import compiled_nodes, needs_compiler, run_nodes

from control_dist import Controller, export_c, save, with_limits

s = ct.tf("s")
PID = 8 + 0.5 / s + 30 * s / (1.5 * s + 1)


def loops(count, gain=1):
    return Controller([ct.ss(1, 0.1, 1, gain, 0.1)] * count, np.zeros((count, count)))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@needs_compiler
@pytest.mark.parametrize(
    ("G", "dt"),
    [(PID, 2e-3), (PID / (s + 1), 5e-3), (1 / (s + 1) ** 4, 1e-2), (s / (s**2 + 1), 2e-3)],
)
def test_floats_keep_slow_poles_that_hide_in_a_polynomial(G, dt, tmp_path):
    K = ct.c2d(G, dt, "tustin")
    (node,) = compiled_nodes(export_c(K, tmp_path, dtype="float"), np.float32)
    u = [node.step([1], [])[0] for _ in range(2000)]
    expected = ct.step_response(ct.c2d(ct.ss(G), dt, "tustin"), dt * np.arange(2000)).outputs
    np.testing.assert_allclose(u, expected, atol=1e-4 * abs(expected).max())


@needs_compiler
def test_a_float_integrator_neither_drifts_nor_stalls(tmp_path):
    paths = export_c(ct.c2d(PID, 1e-3, "tustin"), tmp_path, dtype="float", limits=(0, 255))
    (node,) = compiled_nodes(paths, np.float32)
    for error in 0, 0.005:
        node.start([error], [], [200])
        u = [node.step([error], [])[0] for _ in range(2001)]
        assert u[-1] - u[0] == pytest.approx(error, abs=1e-4)


def test_a_controller_that_no_float_can_hold_is_refused(tmp_path):
    nearly_equal = ct.ss(np.diag([0.5, 0.5 + 1e-8]), [[1], [1]], [[1e8, -1e8]], 0, 1)
    with pytest.raises(ValueError, match=r"response of node 0.*dtype='double'"):
        export_c(nearly_equal, tmp_path, dtype="float")


@needs_compiler
@pytest.mark.parametrize(
    "K",
    [ct.c2d(PID / 20, 0.5), ct.zpk([0.8], [0.9999], 1, dt=0.5), ct.zpk([0], [1, 1.1], 1, dt=0.5)],
)
def test_the_c_treats_bad_readings_and_odd_poles_as_with_limits_does(K, tmp_path):
    y = np.repeat(np.random.default_rng(0).normal(size=20), 10)
    y[[15, 70, 71]] = np.nan, np.inf, -np.inf
    options = {"limits": (-1, 1), "rates": 0.6}
    (node,) = compiled_nodes(export_c(K, tmp_path, **options))
    limited = with_limits(K, **options)
    state = np.zeros(limited.nstates)
    for reading in y:
        u = node.step([reading], [])
        assert abs(u[0]) <= 1
        np.testing.assert_allclose(u, limited.output(0, state, [reading]), atol=1e-9)
        state = limited.dynamics(0, state, [reading])


@needs_compiler
def test_a_bad_reading_does_not_spread_to_the_neighbours(tmp_path):
    K = Controller([ct.ss(0.5, [[0.1, 1]], [[1], [1]], [[0, 1], [1, 1]], 1)] * 2, 1 - np.eye(2))
    y = np.ones((2, 60))
    y[0, 3] = np.nan
    u = run_nodes(K, compiled_nodes(export_c(K, tmp_path)), y)
    assert np.isfinite(u).all()
    np.testing.assert_allclose(u[:, -1], K.dcgain().sum(1))


def test_an_export_leaves_one_design_and_all_else(tmp_path):
    (tmp_path / "node_main.c").write_text("mine")
    others = export_c(loops(1), tmp_path, prefix="node7")
    export_c(loops(3), tmp_path)
    export_c(loops(3), tmp_path, by_group=True)
    written = export_c(loops(2, 2), tmp_path)
    assert set(tmp_path.iterdir()) == {*written, *others, tmp_path / "node_main.c"}


@pytest.mark.parametrize("name", ["node0.c", "node2.h"], ids=["replaced", "removed"])
def test_edited_and_protected_files_stop_the_export(name, tmp_path):
    export_c(loops(3), tmp_path)
    path = tmp_path / name
    text = path.read_bytes()
    path.write_bytes(text + b"int mine;\n")
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match=f"{name}' was edited"):
        export_c(loops(2, 2), tmp_path)
    assert contents(tmp_path) == before
    path.write_bytes(text.replace(b"\n", b"\r\n"))
    path.chmod(0o444)
    with pytest.raises(PermissionError, match=f"{name}' is write-protected"):
        export_c(loops(2, 2), tmp_path)
    path.chmod(0o644)
    assert len(export_c(loops(2, 2), tmp_path)) == len(contents(tmp_path))


def test_files_of_others_stop_the_export(tmp_path):
    export_c(loops(1), tmp_path, prefix="node1")
    with pytest.raises(FileExistsError, match=r"node10\.h' was not written.*'node'"):
        export_c(loops(11), tmp_path)
    (tmp_path / "node1.c").write_text("int main(void) { return 0; }")
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match=r"node1\.c' was not written"):
        export_c(loops(2), tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.skipif(os.name != "posix", reason="only POSIX has these permissions")
def test_permissions_stay(tmp_path):
    source = export_c(loops(1), tmp_path)[1]
    source.chmod(0o640)
    before = source.read_text()
    export_c(loops(1, 2), tmp_path)
    assert source.read_text() != before and source.stat().st_mode & 0o777 == 0o640


def test_save_spares_a_protected_file(tmp_path):
    path = tmp_path / "K.npz"
    path.write_text("approved")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="write-protected"):
        save(path, loops(1))
    assert path.read_text() == "approved"
