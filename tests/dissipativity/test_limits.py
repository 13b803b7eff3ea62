"""Memory caps, Ctrl-C and a read-only install, each in a process of its own."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from textwrap import dedent

import control as ct
import numpy as np
import pytest

import control_dist as cd

posix = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and signals")

CAPPED = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))
import control as ct, numpy as np, scipy.sparse as sp
import control_dist as cd
"""


def output_of(code, **options):
    command = [sys.executable, "-W", "error", "-c", code]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def star(count):
    springs = np.zeros((count, count))
    springs[5] = springs[:, 5] = np.arange(count) != 5
    return cd.models.oscillators(1, 2, springs)


def test_a_node_with_too_many_states_is_refused_by_name():
    big = ct.ss(0.5 * np.eye(200), np.ones((200, 2)), np.ones((2, 200)), 0, dt=1, name="boiler")
    net = cd.Network([ct.ss(0.5, [[1, 1]], [[1], [1]], 0, dt=1), big], np.zeros((2, 2)), 1, 1)
    for work in cd.h2syn, cd.analyze, lambda net: cd.h2syn(net, loop_free=True):
        with pytest.raises(ValueError, match=r"boiler.* too large.*split it"):
            work(net)


@pytest.mark.parametrize(("count", "options"), [(1500, {}), (400, {"loop_free": True})])
def test_a_hub_with_too_many_links_is_refused_by_name(count, options):
    with pytest.raises(ValueError, match=r"node 5 is too large"):
        cd.h2syn(star(count), **options)


@posix
@pytest.mark.parametrize(
    ("network", "printed"),
    [
        ("cd.models.cycle(3000)", "solved"),
        ("cd.models.cycle(200_000)", "the network is too large"),
        ("cd.models.oscillators(1, 2, tangle + tangle.T)", "the network is too highly linked"),
    ],
)
def test_under_a_memory_cap(network, printed):
    code = f"""
        others = np.random.default_rng(0).integers(1, 4000, (4, 4000))
        ends = np.tile(np.arange(4000), 4), (np.arange(4000) + others).ravel() % 4000
        tangle = sp.csr_array((np.ones(16000), ends))
        try:
            cd.h2syn({network})
            print("solved")
        except ValueError as error:
            print(error)
    """
    output = output_of(CAPPED + dedent(code), env=os.environ | {"NUMBA_NUM_THREADS": "2"})
    assert output.startswith(printed) and (printed == "solved" or "node " in output)


def test_numba_waits_for_the_first_call_that_needs_it():
    code = "import sys, control_dist as cd; print('numba' in sys.modules, 'h2tune' in dir(cd))"
    assert output_of(code).split() == ["False", "True"]


@posix
def test_ctrl_c_stops_a_solve_and_leaves_the_package_usable():
    code = """
        import logging, signal, sys
        import control_dist as cd
        signal.signal(signal.SIGINT, signal.default_int_handler)
        cd.h2syn(cd.models.cycle(100))
        logger = logging.getLogger("control_dist")
        logger.addHandler(logging.StreamHandler(sys.stdout))
        logger.setLevel(logging.DEBUG)
        try:
            cd.h2syn(cd.models.cycle(10_000))
        except KeyboardInterrupt:
            logger.setLevel(logging.ERROR)
            print("interrupted", cd.h2syn(cd.models.cycle(100)).gamma < 1)
    """
    command = [sys.executable, "-u", "-c", dedent(code)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert any(line.startswith("iteration 1:") for line in process.stdout)
        process.send_signal(signal.SIGINT)
        rest = process.stdout.read()
    assert rest.endswith("interrupted True\n") and "solving took" not in rest


@posix
def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    package = tmp_path / "control_dist"
    shutil.copytree(Path(cd.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the folder's place stops even the superuser, whom permissions do not.
    for folder in [path.parent for path in package.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    blocked = str(package / "__pycache__" / "cache")
    environment = os.environ | {"XDG_CACHE_HOME": blocked, "NUMBA_CACHE_DIR": blocked}
    code = "import control_dist as cd; print(cd.__file__, cd.h2syn(cd.models.cycle(100)).gamma)"
    environment["MPLCONFIGDIR"] = str(tmp_path / "matplotlib")
    source, gamma = output_of(code, cwd=tmp_path, env=environment).split()
    assert Path(source).parent == package
    assert float(gamma) == pytest.approx(cd.h2syn(cd.models.cycle(100)).gamma)
