"""What we must not assume of SuperLU, threadpoolctl and Numba's cache."""

import errno
import gc
import importlib.util
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
import threadpoolctl
from numba.core import caching, config
from pages import ROOT

from control_dist.linalg.blas import SERIAL_BLAS
from control_dist.linalg.superlu import SparseLU


@pytest.fixture
def threads():
    """Ways to make a call on this thread and on another."""
    with ThreadPoolExecutor(1) as pool:
        yield (lambda call, *args: call(*args)), lambda *call: pool.submit(*call).result()


@pytest.mark.parametrize("columns", [(), (1,), (3,)])
@pytest.mark.parametrize("maker", [0, 1])
def test_kept_factors_solve_as_dense_ones_do(threads, maker, columns):
    random = np.random.default_rng(0)
    matrix = sp.random_array((40, 40), density=0.1, rng=random) + 3 * sp.eye_array(40)
    matrix, rhs = matrix.tocsr()[random.permutation(40)], random.normal(size=(40, *columns))
    factors = threads[maker](SparseLU, matrix)
    for run in threads:
        np.testing.assert_allclose(run(factors.solve, rhs), np.linalg.solve(matrix.toarray(), rhs))
    with pytest.raises(np.linalg.LinAlgError):
        threads[maker](SparseLU, sp.csr_array(np.ones((2, 2))))


@pytest.mark.parametrize("maker", [0, 1])
def test_factors_that_another_thread_drops_are_freed(threads, maker):
    """SuperLU notes each block of memory that it holds as a Python integer."""
    matrix, kept = sp.eye_array(50) + sp.eye_array(50, k=1), []

    def blocks_after(count):
        for _ in range(count):
            threads[maker](lambda: kept.append(SparseLU(matrix)))
            threads[1 - maker](kept.clear)
        gc.collect()
        return sys.getallocatedblocks()

    before = blocks_after(100)
    assert blocks_after(100) - before < 400  # SciPy's own object leaves 1,300


def blas_threads():
    shared = threadpoolctl.ThreadpoolController().select(threading_layer="pthreads")
    return {library["num_threads"] for library in shared.info()}


def limited_to(count):
    with threadpoolctl.threadpool_limits(count, "blas"):
        return blas_threads()


@pytest.mark.skipif(not blas_threads(), reason="no BLAS with threads of its own")
def test_the_limit_on_blas_passes_between_threads():
    before = blas_threads()
    with ThreadPoolExecutor(1) as other:
        with SERIAL_BLAS:
            assert blas_threads() == {1}
            other.submit(SERIAL_BLAS.__enter__).result()
        assert blas_threads() == {1}
        other.submit(SERIAL_BLAS.__exit__).result()
        assert blas_threads() == before
        assert limited_to(3) == other.submit(limited_to, 3).result() == {3}


@pytest.fixture
def run_kernel(tmp_path, monkeypatch):
    """Imports a kernel afresh, and gives its result and whether that came from the cache."""
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    source = tmp_path / "adding.py"

    def run(number=None):
        if number is not None:
            head = "from control_dist.linalg.jit import kernel\n@kernel\n"
            source.write_text(f"{head}def add(x):\n    return x + {number}\n")
        spec = importlib.util.spec_from_file_location("adding", source)
        monkeypatch.setitem(sys.modules, "adding", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.add(1), bool(module.add.stats.cache_hits)

    return run


def zeroed_inside(data):
    return data[: len(data) // 4] + bytes(len(data) // 4) + data[2 * (len(data) // 4) :]


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda data: data[:-20], zeroed_inside])
def test_a_damaged_cache_costs_one_compilation(run_kernel, tmp_path, files, damage):
    assert run_kernel(2) == (3, False)
    (file,) = tmp_path.rglob(files)
    file.write_bytes(damage(file.read_bytes()))
    assert [run_kernel(), run_kernel()] == [(3, False), (3, True)]


def test_a_full_disk_leaves_no_old_code_in_use(run_kernel, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert run_kernel(2) == (3, False)
    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", full)
    assert [run_kernel(20), run_kernel()] == [(21, False), (21, False)]


@pytest.mark.parametrize("change", [{"factor": 30, "offset": 0}, {"factor": 2, "offset": 28}])
def test_a_kernel_follows_what_it_takes_from_other_files(tmp_path, monkeypatch, change):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    head = "from control_dist.linalg.jit import inlined, kernel\n"

    def run(factor, offset):
        sources = {
            "shift": f"OFFSET = {offset}",
            "scale": f"@inlined\ndef times(x):\n    return {factor} * x",
            "both": "from scale import times\nfrom shift import OFFSET\n"
            "@kernel\ndef f(x):\n    return times(x) + OFFSET",
        }
        for name, source in sources.items():
            (tmp_path / f"{name}.py").write_text(head + source)
            spec = importlib.util.spec_from_file_location(name, tmp_path / f"{name}.py")
            module = importlib.util.module_from_spec(spec)
            monkeypatch.setitem(sys.modules, name, module)
            spec.loader.exec_module(module)
        return module.f(1), bool(module.f.stats.cache_hits)

    assert [run(2, 0), run(2, 0), run(**change)] == [(2, False), (2, True), (30, False)]


def test_a_late_thread_and_a_disabled_compiler():
    code = """
import threading
import control_dist as cd
from control_dist.linalg.tasks import together

def work():
    threading.main_thread().join()
    print(together(10**6, [lambda: 1, lambda: 2]))
    try:
        cd.h2syn(cd.models.cycle(60))
    except RuntimeError as error:
        print(error)

threading.Thread(target=work).start()
"""
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1", "NUMBA_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, env=settings, capture_output=True, text=True
    )
    assert done.stdout.startswith("[1, 2]") and "unset NUMBA_DISABLE_JIT" in done.stdout, (
        done.stderr
    )
