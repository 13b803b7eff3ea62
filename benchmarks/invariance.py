"""How far the bound moves when a random plant is renumbered, or written in other units.

    python benchmarks/invariance.py [--count 500]

Each plant is designed for as drawn, and again with a weight on every u and noise on every y.
"""

import argparse
import multiprocessing
import os
import sys
from collections import Counter
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the processes are the parallelism
os.environ.setdefault("NUMBA_NUM_THREADS", "1")
sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "support"))

import numpy as np
from certified import certified
from random_plants import Spec, in_other_units, random_spec, regular, renumbered

import control_dist as cd

# The entries of these plants are near one, so a smaller optimum is zero but for rounding.
NEGLIGIBLE = 1e-2


def bound(spec: Spec, structure: str = "distributed") -> float:
    try:
        return certified(cd.h2syn, spec.network(), structure=structure, progress=False).gamma
    except cd.InfeasibleError:
        return np.inf
    except cd.SynthesisError:
        return np.nan


def trial(seed: int, weighted: bool) -> tuple[str, bool]:
    """The kind of plant, and whether its bound or its verdict moved."""
    spec, random = random_spec(seed), np.random.default_rng(seed)
    spec, (d, z) = regular(spec) if weighted else spec, 10 ** random.uniform(-4, 4, 2)
    others = (
        bound(in_other_units(spec, seed, d=d, z=z)) / (d * z),
        bound(renumbered(spec, random.permutation(len(spec.blocks)))),
    )
    kind = "weighted and noisy" if weighted else "as drawn"
    if bound(spec, "centralized") < NEGLIGIBLE:
        kind = "optimum near zero"
    return kind, not np.allclose(others, bound(spec), rtol=0.02, atol=1e-300)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=500, help="how many seeds")
    cases = [(seed, flag) for seed in range(parser.parse_args().count) for flag in (True, False)]
    with multiprocessing.get_context("spawn").Pool() as pool:
        results = pool.starmap(trial, cases, chunksize=10)
    for kind, count in sorted(Counter(kind for kind, _ in results).items()):
        pairs = zip(cases, results, strict=True)
        moved = [seed for (seed, _), result in pairs if result == (kind, True)]
        print(f"{kind}: {len(moved)} of {count} moved by over 2%; seeds {moved}")


if __name__ == "__main__":
    main()
