"""Whether the dense norms and Riccati designs are right on ill-conditioned plants.

    python benchmarks/accuracy.py [--count 5000] [--first 0] [--tasks hinf-norm hinfsyn]

Every result is judged with 170 digits by code that shares nothing with the package. The exit status
is 1 if any is wrong, or if a call warns or raises an exception that is not ours.
"""

import argparse
import os
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "support"))

from ill_conditioned import KINDS
from judges import TASKS

import control_dist as cd

VERDICTS = "right", "refused", "wrong"
# Each run of this many seeds has every kind of plant in both timebases, and gets one task.
RUN = 2 * len(KINDS)


def judge(task: str, seed: int) -> tuple[str, str]:
    """The verdict on one case, and any detail."""
    try:
        with warnings.catch_warnings(action="error"):
            warnings.filterwarnings("ignore", "the plant is singular")  # The result is judged.
            TASKS[task](seed)
    except cd.SynthesisError as error:
        return "refused", str(error)
    except Exception as error:
        return "wrong", repr(error)
    return "right", ""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--tasks", nargs="+", choices=list(TASKS), default=["h2norm", "h2syn"])
    options = parser.parse_args()
    counts: Counter[tuple[str, str]] = Counter()
    slowest = dict.fromkeys(options.tasks, 0.0)
    for seed in range(options.first, options.first + options.count):
        task, start = options.tasks[seed // RUN % len(options.tasks)], time.process_time()
        verdict, detail = judge(task, seed)
        counts[task, verdict] += 1
        slowest[task] = max(slowest[task], time.process_time() - start)
        if verdict != "right":
            print(f"{task}, seed {seed} ({KINDS[seed % len(KINDS)]}), {verdict}: {detail[:140]}")
    print("\n| task | cases | " + " | ".join(VERDICTS) + " | slowest, with its judge |")
    print("|---" + "|--:" * (len(VERDICTS) + 2) + "|")
    for task in options.tasks:
        row = [counts[task, verdict] for verdict in VERDICTS]
        cells = " | ".join(f"{count:,}" for count in (sum(row), *row))
        print(f"| {task} | {cells} | {slowest[task]:.1f} s |")
    return int(any(counts[task, "wrong"] for task in options.tasks))


if __name__ == "__main__":
    sys.exit(main())
