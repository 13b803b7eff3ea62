"""From model to C: a canal with dead times, limited gates and links that can fail.

Pool i obeys ``area_i (h_i⁺ − h_i) = gate_i(k − dead_i) − gate_{i+1} − offtake_i``, with levels in
m, flows in m³/min and a sample each minute. All are deviations from a steady flow. The weights, the
limits and the nonlinear laws are made up.

The last step needs a C compiler.
"""

import ctypes
import os
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from figures import command_line, save_or_show

import control_dist as cd

AREA = np.array([6492, 2478, 6084, 5658, 7650, 22414, 11942, 43806])  # in m²
DEAD = np.array([4, 3, 5, 8, 6, 16, 12, 25])  # in minutes
POOLS = len(AREA)
GATE, OFFTAKE, LEVEL = ([f"{s}[{i}]" for i in range(POOLS)] for s in ("gate", "offtake", "level"))
FLOW, HEAD, BANK = 60, 0.5, 0.5  # the steady flow, the fall at a gate, and how pools widen per m
LIMITS = {"limits": (-18, 18), "rates": 2}
LOST = (6, 7)  # the link on which pool 6 hears pool 7
MINUTES = np.arange(1500)
DRAWN = np.outer(np.eye(POOLS)[-1], 20 * ((MINUTES >= 10) & (MINUTES < 400)))
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]


def linear_canal():
    """The model for design, with a node for each pool."""
    eye = np.eye(POOLS)
    flows = np.hstack([eye - np.eye(POOLS, k=1), -eye]) / AREA[:, None]
    pools = ct.ss(eye, flows, eye, 0, dt=1, inputs=GATE + OFFTAKE, outputs=LEVEL)
    G = cd.dead_time(pools, np.hstack([np.diag(DEAD), 0 * eye]))
    P = cd.lqg_plant(G, Q=G.C.T @ G.C, R=1e-6, V=4e-8, disturbances="offtake")
    return cd.partition(P, POOLS, POOLS)


def nonlinear_canal():
    """A gate passes more water under a higher fall, and the banks slope.

    The state is the levels, and then the flows through the gates in each of the last minutes.
    """

    def update(t, state, inputs, params):
        level, past = state[:POOLS], state[POOLS:].reshape(-1, POOLS)
        fall = HEAD - np.diff(level, prepend=0)
        flow = (FLOW + inputs[:POOLS]) * np.sqrt(fall / HEAD) - FLOW
        gain = past[DEAD - 1, range(POOLS)] - np.append(flow[1:], 0) - inputs[POOLS:]
        return np.concatenate([level + gain / (AREA * (1 + BANK * level)), flow, *past[:-1]])

    def output(t, state, inputs, params):
        return state[:POOLS]

    states = POOLS * (1 + int(DEAD.max()))
    return ct.nlsys(update, output, inputs=GATE + OFFTAKE, outputs=LEVEL, states=states, dt=1)


def run(control):
    """The levels and the gates of the nonlinear canal, under `control(minute, levels)`."""
    canal, history = nonlinear_canal(), []
    state = np.zeros(canal.nstates)
    for minute in MINUTES:
        levels = state[:POOLS]
        gates = control(minute, levels)
        state = canal.dynamics(minute, state, np.append(gates, DRAWN[:, minute]))
        history.append((levels, gates))
    return np.transpose(history, (1, 2, 0))


def in_python(K):
    """`K` with its limits and anti-windup."""
    limited = cd.with_limits(K, **LIMITS)
    state = np.zeros(limited.nstates)

    def control(minute, levels):
        gates = limited.output(minute, state, levels)
        state[:] = limited.dynamics(minute, state, levels)
        return gates

    return control


def in_c(K, library, lost_from):
    """The compiled nodes, with the link `LOST` down from a minute on.

    Each pool but the first sends one number upstream, which arrives a minute later.
    """

    def call(function, node, *arrays):
        library[f"pool{node}_{function}"](*(ctypes.c_void_p(array.ctypes.data) for array in arrays))

    # The C keeps no message that is on its way: POOLi_NSTATES is at most this many.
    states = [np.zeros(node.nstates + 1) for node in K.subsystems]
    sent, heard = np.zeros((2, POOLS, 1))

    def control(minute, levels):
        y, u = np.array(levels)[:, None], np.zeros((POOLS, 1))
        for i in range(POOLS - 1):
            # While a link is down, its last message stays.
            if (i, i + 1) != LOST or minute < lost_from:
                heard[i] = sent[i + 1]
        for i in range(POOLS):
            call("send", i, states[i], y[i], sent[i])
            call("step", i, states[i], y[i], heard[i], u[i])
        return u.ravel()

    return control


def compiled(sources, folder):
    """The sources as a library, or None if there is no compiler in CC or on the PATH."""
    for command in shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["clang"]:
        if command and shutil.which(command[0]):
            path = Path(folder, "pools.so")
            subprocess.run(
                [*command, *STRICT, "-shared", "-fPIC", "-o", path, *sources], check=True
            )
            return ctypes.CDLL(str(path))
    return None


def summary(name, levels):
    print(f"{name:28}{1000 * levels.min():9.1f}{1000 * levels.max():10.1f}{abs(levels).sum():8.1f}")


def picture(runs):
    figure, axes = plt.subplots(
        2, len(runs), sharex=True, sharey="row", figsize=(11, 5), layout="constrained"
    )
    for (top, bottom), (name, (levels, gates)) in zip(axes.T, runs.items(), strict=True):
        for pool, colour in enumerate(plt.get_cmap("viridis")(np.linspace(0.9, 0, POOLS))):
            top.plot(MINUTES, 1000 * levels[pool], color=colour, label=f"pool {pool}")
            bottom.plot(MINUTES, gates[pool], color=colour)
        bottom.axhline(LIMITS["limits"][1], color="0.5", linestyle="--", zorder=0)
        top.set_title(name)
        bottom.set_xlabel("minutes")
    axes[0, 0].set_ylabel("level, mm")
    axes[1, 0].set_ylabel("gate, m³/min")
    figure.legend(handles=axes[0, 0].lines[:], loc="outside right upper")
    return figure


def main(scratch):
    parser = command_line(__doc__.splitlines()[0])
    parser.add_argument("--keep", metavar="FOLDER", default=scratch, help="where to keep the C")
    arguments = parser.parse_args()

    net, upstream = linear_canal(), np.eye(POOLS, k=1)
    # A static gain with an integrator is a PI loop.
    PI = cd.h2tune(net, integral=0.01, order=0, structure="decentralized")
    K = cd.h2tune(net, integral=0.01, order=0, links=upstream, width=1, delay=1, survive="links")
    failures = cd.contingencies(net, K)
    print(f"Stable under {sum(row.stable for row in failures)} of {len(failures)} link failures.")

    print("\nA step of 10 m³/min at the last offtake, on the linear model")
    print(f"{'':28}{'peak, mm':>9}{'settling':>10}{'IAE':>8}{'disk margin':>13}")
    for name, design in ("PI loops", PI), ("linked", K):
        rows = cd.compare_steps(net, design, OFFTAKE[-1], size=10, outputs="level")
        peak, settling = max(row.peak for row in rows), max(row.settling for row in rows)
        margins = cd.margins(net, design)
        print(
            f"{name:28}{1000 * peak:9.1f}{settling:10.1f}{sum(row.iae for row in rows):8.1f}"
            f"{min(row.disk for row in margins):13.3f}"
        )

    print("\n20 m³/min for 390 minutes, on the nonlinear model with limited gates")
    print(f"{'':28}{'low, mm':>9}{'high, mm':>10}{'IAE':>8}")
    designs = {"PI loops": PI, "linked": K, "linked, last link down": K.without(links=[LOST])}
    runs = {name: run(in_python(design)) for name, design in designs.items()}
    for name, (levels, _) in runs.items():
        summary(name, levels)

    files = cd.export_c(K, arguments.keep, prefix="pool", **LIMITS)
    if library := compiled(files[1::2], scratch):
        summary("in C, down from minute 200", run(in_c(K, library, 200))[0])
        pairs = (len(MINUTES), "linked"), (0, "linked, last link down")
        gap = max(abs(run(in_c(K, library, at)) - runs[name]).max() for at, name in pairs)
        print(f"\nThe {len(files)} files of C differ from Python by at most {gap:.1e}.")
        if not gap < 1e-9:
            raise SystemExit("The trajectories differ.")
    else:
        print(f"\nThe {len(files)} files of C were not run: no compiler is in CC or on the PATH.")
    save_or_show(arguments.folder, canal=picture(runs))


if __name__ == "__main__":
    # Windows cannot delete a library that is loaded.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        main(scratch)
