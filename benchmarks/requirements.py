"""What `tune` reaches for goals, blocks, groups and failures, and how long it takes.

    python benchmarks/requirements.py --data FOLDER [--only PATTERN ...] [--unit SECONDS]

`requirement_cases.py` has the cases, and `tuning_cases.py` describes the folder, which here also
holds ``compleib.json`` and ``power/*.npz``. Times are of the whole call, in units of Clarabel's
solve of the LMIs of ``cycle(10000)`` in the same run. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import warnings
from fnmatch import fnmatch
from pathlib import Path

from measure import measure
from networks import network
from requirement_cases import CASES

import control_dist as cd


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, metavar="FOLDER", required=True)
    parser.add_argument("--only", nargs="+", metavar="PATTERN", default=["*"])
    parser.add_argument("--unit", type=float, metavar="SECONDS", help="in place of measuring it")
    arguments = parser.parse_args()
    cases = [case for case in CASES if any(fnmatch(case.__name__, p) for p in arguments.only)]
    if not cases:
        parser.error(f"no case matches --only; they are {', '.join(c.__name__ for c in CASES)}")
    unit = arguments.unit or measure("baseline", name="cycle10000")["seconds"]
    print(f"A unit is {unit:.1f} s.")
    warnings.simplefilter("ignore")
    if any(case.__name__.startswith(("ring", "time")) for case in cases):
        cd.h2tune(network("ring150"), survive="links", progress=False)  # loads the kernels
    all_met = True
    for case in cases:
        print(case.__name__)
        for name, value, target, floor, seconds in case(arguments.data):
            value = value / unit if seconds else value
            all_met &= (met := value >= target if floor else value <= target)
            limit = f"{'at least' if floor else 'at most'} {target:.4g}" * (target < float("inf"))
            print(f"  {name:56}{value:9.4f}  {limit}{'  MISSED' * (not met)}", flush=True)
    return all_met


if __name__ == "__main__":
    sys.exit(not main())
