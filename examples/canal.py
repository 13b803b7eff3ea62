"""From model to C: tune an irrigation canal whose messages take time, and run the compiled nodes.

The level h of pool i, with area a, obeys ``a ḣ_i(t) = q_i(t − τ) − q_{i+1}(t) − d_i(t)``. Here q is
the flow through the gate at its head, and d what farms draw. Areas and transport delays are those
of Li and Cantoni, "Distributed controller design for open water channels" (2008), from a public
transcription. The gates' lag, the weights and the noise are made up.

The last step needs a C compiler.
"""

import argparse
import ctypes
import os
import shlex
import shutil
import subprocess
import tempfile
from collections import deque
from pathlib import Path

import control as ct
import numpy as np

import control_dist as cd

AREAS = [6492, 2478, 6084, 5658, 7650]  # in m²
TRANSPORT = [4, 2, 4, 4, 6]  # in minutes
OFFTAKE, EFFORT, NOISE = 10, 1e-3, 1e-3
DELAY, SAMPLES = 1, 1000
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]


def pool(number, area, transport):
    """The state is the level, a first-order Padé model of the transport, and the gate's flow."""
    A = [[0, 1 / area, -1 / area], [0, -2 / transport, 4 / transport], [0, 0, -1]]
    B = [[-1 / area, -OFFTAKE / area, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1]]
    C = [[0, 0, 1], [1, 0, 0], [0, 0, 0], [1, 0, 0]]
    D = np.zeros((4, 4))
    D[2, 3], D[3, 2] = EFFORT, NOISE
    return ct.ss(
        A, B, C, D,
        name=f"pool{number}",
        inputs=["outflow", "offtake", "noise", "gate"],
        outputs=["inflow", "level", "effort", "gauge"],
    )  # fmt: skip


def canal():
    """The pools, sampled each minute. What enters one leaves the one before."""
    pools = [pool(i, *constants) for i, constants in enumerate(zip(AREAS, TRANSPORT, strict=True))]
    return cd.couple(pools, np.eye(len(pools), k=1), nmeas=1, ncon=1).sample_locally(1)


def compiler():
    """The command in CC, or else the first compiler on the PATH, or None."""
    commands = [shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["clang"]]
    return next((words for words in commands if words and shutil.which(words[0])), None)


def run_compiled(net, K, library, d):
    """The plant's z under the disturbances d, with one row a signal and one column a sample."""

    def call(node, function, *arrays):
        library[f"node{node}_{function}"](*(ctypes.c_void_p(a.ctypes.data) for a in arrays))

    widths, nodes = K.widths.toarray(), range(K.nnodes)
    # The C keeps no message that is on its way: NODEi_NSTATES is this many.
    states = [np.zeros(K.subsystems[i].nstates - K.delay * widths[i].sum()) for i in nodes]
    # wire[0][j][i] is what node j sent to node i, K.delay samples ago.
    wire = deque([[[np.zeros(width) for width in column] for column in widths.T]] * K.delay)
    x, z = np.zeros(net.nstates), []
    for now in d.T:
        # Each pool has one gauge and one gate, and no gate reaches a gauge directly.
        u = np.zeros((K.nnodes, 1))
        y = net.output(0, x, np.append(now, u))[-net.nmeas :, None]
        o = [np.zeros(column.sum()) for column in widths.T]
        for i in nodes:
            call(i, "send", states[i], y[i], o[i])
        wire.append([np.split(o[j], np.cumsum(widths[:-1, j])) for j in nodes])
        arrived = wire.popleft()
        for i in nodes:
            s = np.concatenate([arrived[j][i] for j in nodes])
            call(i, "step", states[i], y[i], s, u[i])
        z.append(net.output(0, x, np.append(now, u))[: -net.nmeas])
        x = net.dynamics(0, x, np.append(now, u))
    return np.transpose(z)


def main(scratch):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", default=scratch, help="where to keep the C")
    folder = parser.parse_args().folder

    net = canal()
    K = cd.h2tune(net, delay=DELAY)
    (row,) = cd.compare(net, K)
    print(f"With messages that take {K.delay} min, the norm is {row.ratio:.2f} times the optimum.")
    print(f"\n{cd.margins(net, K)}\n")

    files = cd.export_c(K, folder)
    print(f"Wrote {len(files)} files, {files[0].name} to {files[-1].name}.")
    if not (command := compiler()):
        print("There is no C compiler on the PATH or in CC, so the nodes were not run.")
        return
    sources, library = files[1::2], Path(scratch, "nodes.so")
    subprocess.run([*command, *STRICT, "-shared", "-fPIC", "-o", library, *sources], check=True)

    closed = net.lft(K)
    d = np.random.default_rng(0).standard_normal((closed.ninputs, SAMPLES))
    compiled = run_compiled(net, K, ctypes.CDLL(str(library)), d)
    lumped = ct.forced_response(closed, inputs=d).outputs
    difference = np.abs(compiled - lumped).max() / np.abs(lumped).max()
    print(f"The compiled nodes ran the canal for {SAMPLES:,} samples.")
    print(f"Largest difference from Python, over its peak: {difference:.1e}")
    if not difference < 1e-9:
        raise SystemExit("The trajectories differ.")


if __name__ == "__main__":
    # Windows cannot delete a library that is loaded.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        main(scratch)
