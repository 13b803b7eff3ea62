"""One measurement in a process of its own, so that its peak memory and first call are its own."""

import json
import logging
import os
import resource
import signal
import statistics
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

Figures = dict[str, Any]


def measure(task: str, environment: dict[str, str] | None = None, **arguments: Any) -> Figures:
    """Run one of the tasks below in a new process."""
    done = subprocess.run(
        [sys.executable, __file__, task, json.dumps(arguments)],
        env=os.environ | (environment or {}),
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def median_run(runs: list[Figures]) -> Figures:
    middle = statistics.median_low(figures["seconds"] for figures in runs)
    return next(figures for figures in runs if figures["seconds"] == middle)


class _Stages(logging.Handler):
    """Adds up the times that the package logs."""

    def __init__(self) -> None:
        super().__init__()
        self.seconds: Counter[str] = Counter()
        logger = logging.getLogger("control_dist")
        logger.setLevel(logging.INFO)
        logger.addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "stage"):
            self.seconds[record.stage] += record.seconds


def synthesis(
    name: str, grids: str | None = None, repeats: int = 1, method: str = "h2syn", **options: Any
) -> Figures:
    """The whole of `h2syn` or `hinfsyn`, once the kernels and any other solver have been loaded."""
    from networks import network

    import control_dist as cd

    design = partial(getattr(cd, method), progress=False, **options)
    cd.h2syn(network("star100"))
    cd.h2syn(network("cycle2000"))
    design(network("triangle"))
    idle, net, stages = peak_megabytes(), network(name, grids), _Stages()

    def run() -> Figures:
        stages.seconds.clear()
        seconds, gamma = _timed(lambda: design(net).gamma)
        return {"seconds": seconds, "gamma": gamma, "stages": dict(stages.seconds), "idle": idle}

    return median_run([run() for _ in range(repeats)])


def tuning(name: str, data: str | None = None, judged: bool = False) -> Figures:
    """The whole of a case of `tuning_cases`. Its norm is its check's, unless `judged` afresh."""
    import warnings
    from itertools import chain
    from pathlib import Path

    from networks import network
    from tuning import true_norm
    from tuning_cases import grid_cases, ring_case, small_cases

    import control_dist as cd

    warnings.filterwarnings("ignore", ".*with all the controller's links down")
    if "ring" in name:
        case = replace(ring_case(int(name.partition("ring")[2])), plant=partial(network, name))
    else:
        cases = chain(grid_cases(Path(data)), small_cases(Path(data)))
        case = next(case for case in cases if case.name == name)
    cd.h2tune(network("ring1000"), progress=False, **case.options)  # loads the kernels
    net = case.plant()
    seconds, K = _timed(partial(cd.h2tune, net, progress=False, **case.options))
    figures = {"seconds": seconds, "gamma": K.gamma / case.optimum, "megabytes": peak_megabytes()}
    norm = true_norm(net, K, False)[0] if judged else K.report[0].value
    return figures | {"norm": norm / case.optimum}


def plain_loops() -> Figures:
    """How much more two threads do than one, of arithmetic in the cache and of adding up memory."""
    from concurrent.futures import ThreadPoolExecutor

    import numba
    import numpy as np

    @numba.njit(nogil=True, fastmath=True)
    def squares(numbers: np.ndarray, passes: int) -> float:
        total = 0.0
        for shift in range(passes):
            for i in range(len(numbers)):
                total += (numbers[i] + shift) ** 2
        return total

    def gain(size: int, passes: int) -> float:
        arrays, run = [np.ones(size), np.ones(size)], partial(squares, passes=passes)
        with ThreadPoolExecutor(2) as pool:
            ways = [partial(way, run, arrays) for way in (map, pool.map)]
            times = [[_timed(lambda way=way: list(way()))[0] for way in ways] for _ in range(7)]
        return statistics.median(one / two for one, two in times)

    return {"arithmetic": gain(2_000, 1_000_000), "memory": gain(20_000_000, 10)}


def baseline(name: str, grids: str | None = None, setting: list[Any] | None = None) -> Figures:
    """Clarabel's solve alone, with the quickest `setting` of scaling and factorisation."""
    from baseline import clarabel_solve
    from networks import network

    net = network(name, grids)
    settings = [(scaled, method) for scaled in (False, True) for method in ("qdldl", "faer")]
    (seconds, status, gamma), quickest = min(
        (clarabel_solve(net, *each), each) for each in ([setting] if setting else settings)
    )
    return {"seconds": seconds, "status": status, "gamma": gamma, "setting": quickest}


def first_call(name: str) -> Figures:
    """Importing the package and designing once, beyond importing python-control."""
    import control  # noqa: F401

    def design() -> float:
        from networks import network

        import control_dist as cd

        return cd.h2syn(network(name), progress=False).gamma

    seconds, gamma = _timed(design)
    return {"seconds": seconds, "gamma": gamma}


def importing(module: str) -> Figures:
    return {"seconds": _timed(lambda: __import__(module))[0]}


def workflow(name: str, steps: int) -> Figures:
    """Synthesis, and then simulation and estimation of the closed loop."""
    import numpy as np
    from networks import network

    import control_dist as cd

    for net in network("cycle2000"), network(name):  # the first loads the kernels
        seconds, K = _timed(partial(cd.h2syn, net, progress=False))
        closed, times = net.lft(K), net.dt * np.arange(steps)
        noise = np.random.default_rng(0).standard_normal((closed.ninputs, steps))
        simulation, _ = _timed(partial(cd.forced_response, closed, times, noise))
        estimation, (norm, error) = _timed(partial(cd.estimate_h2norm, closed, progress=False))
    rest = {"simulation": simulation, "estimation": estimation, "error": error / norm}
    return {"seconds": seconds, "gamma": K.gamma, **rest}


def interruption(name: str) -> Figures:
    """The longest time for which synthesis leaves a signal, such as Ctrl-C, unanswered."""
    from networks import network

    import control_dist as cd

    cd.h2syn(network("star100"))
    net, answered = network(name), [time.perf_counter()]
    signal.signal(signal.SIGALRM, lambda *_: answered.append(time.perf_counter()))
    signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    cd.h2syn(net, progress=False)
    signal.setitimer(signal.ITIMER_REAL, 0)
    return {"seconds": max(later - earlier for earlier, later in pairwise(answered))}


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


if __name__ == "__main__":
    tasks = synthesis, tuning, plain_loops, baseline, first_call, importing, workflow, interruption
    figures = {task.__name__: task for task in tasks}[sys.argv[1]](**json.loads(sys.argv[2]))
    print(json.dumps({"megabytes": peak_megabytes()} | figures))
