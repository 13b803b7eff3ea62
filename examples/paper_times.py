"""The table of times of Steentjes, Lazar and Van den Hof, on this machine and in the paper.

The paper times only the solution of the LMIs for gamma = 10, by MOSEK 8.1 on a 2.3 GHz Core i5.
Here the time is that of all of h2syn, which minimises the bound, and centralized synthesis is by
Riccati equations.
"""

import argparse
import time

import control_dist as cd

# Seconds for the centralized and the distributed controller.
PAPER = {
    3: ("0.44", "0.24"),
    10: ("0.78", "0.29"),
    50: ("831.57", "0.34"),
    100: ("over 4 h", "0.42"),
    1000: ("over 4 h", "1.35"),
    10000: ("over 4 h", "5.77"),
}


def timed(net, structure):
    """The time that a design takes and its bound, as text."""
    start = time.perf_counter()
    K = cd.h2syn(net, structure=structure)
    return f"{time.perf_counter() - start:.3f}", f"{K.gamma:.4f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=list(PAPER), metavar="NODES")
    parser.add_argument(
        "--most-centralized",
        type=int,
        default=100,
        metavar="NODES",
        help="the largest cycle for centralized synthesis, whose time is cubic (default: 100)",
    )
    arguments = parser.parse_args()

    # The first design of some size compiles the solver's kernels, which is not what is timed.
    cd.h2syn(cd.models.cycle(min(max(arguments.sizes), 100)))

    print(f"{'':>7}{'centralized':^33}{'distributed':^33}")
    print(f"{'nodes':>7}" + 2 * f"{'paper (s)':>11}{'here (s)':>11}{'bound':>11}")
    for size in arguments.sizes:
        net, paper = cd.models.cycle(size), PAPER.get(size, ("-", "-"))
        central = timed(net, "centralized") if size <= arguments.most_centralized else ("-", "-")
        cells = paper[0], *central, paper[1], *timed(net, "distributed")
        print(f"{size:>7}" + "".join(f"{cell:>11}" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
