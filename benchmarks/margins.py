"""The time and memory of `margins` and `contingencies` on large networks, against their targets.

    python benchmarks/margins.py [--grids FOLDER]

Times are in units of Clarabel's solve of the LMIs of ``cycle(10000)``. The folder holds
``pegase1354``, as for ``speed.py``. Without it that row, which has the target, is left out. The
exit status is 1 if a target is missed.
"""

import argparse
import sys
import time
import tracemalloc

from measure import measure
from networks import network

import control_dist as cd

CONTROLS = range(10)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--grids", metavar="FOLDER", help="where the PEGASE grids are")
    grids = parser.parse_args().grids

    unit = measure("baseline", name="cycle10000")["seconds"]
    print(f"One unit is {unit:.1f} s. Margins of {len(CONTROLS)} controls under h2syn's design:")
    print(f"{'':12}{'states':>9}{'seconds':>9}{'units':>7}{'array MB':>10}{'dense A, MB':>13}")
    missed = False
    for name in ["cycle1000", "cycle10000"] + ["pegase1354"] * bool(grids):
        net = network(name, grids)
        K = cd.h2syn(net, progress=False)
        # Tracing is slow, so this call is not the timed one. It also loads the kernels.
        tracemalloc.start()
        cd.margins(net, K, CONTROLS)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        start = time.perf_counter()
        cd.margins(net, K, CONTROLS)
        seconds, states = time.perf_counter() - start, net.nstates + K.nstates
        row = f"{name:12}{states:9,}{seconds:9.1f}{seconds / unit:7.2f}"
        print(f"{row}{peak / 1e6:10.0f}{8 * states**2 / 1e6:13,.0f}", flush=True)
        if name == "pegase1354":
            missed = seconds >= unit or peak >= 8 * states**2
            print(f"    under 1 unit, with no dense matrix: {'MISSED' if missed else 'met'}")

    net = network("ring1000")
    K = cd.h2tune(net, progress=False)
    cd.contingencies(net, K)  # loads the kernels
    start = time.perf_counter()
    count = len(cd.contingencies(net, K))
    units = (time.perf_counter() - start) / unit
    print(f"The {count:,} failures of h2tune's design for ring1000 take {units:.2f} units.")
    print(f"    under 1 unit: {'met' if units < 1 else 'MISSED'}")
    return int(missed or units >= 1)


if __name__ == "__main__":
    sys.exit(main())
