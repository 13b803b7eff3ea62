"""Compiling what `export_c` wrote, and running it against a plant."""

import ctypes
import os
import re
import shlex
import shutil
import subprocess

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
_COMMANDS = [shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["clang"]]
COMPILER = next((words for words in _COMMANDS if words and shutil.which(words[0])), None)
needs_compiler = pytest.mark.skipif(
    not COMPILER, reason="there is no C compiler on the PATH or in CC"
)


class CompiledNode:
    """One node's functions and its state, sized by the macros of its header."""

    def __init__(self, library, header, dtype):
        found = re.findall(rf"#define {header.stem.upper()}_N(\w+) (\d+)", header.read_text())
        self.lengths, self._dtype = {name: int(length) for name, length in found}, dtype
        self._send, self._step, self._start = (
            library[f"{header.stem}_{name}"] for name in ("send", "step", "start")
        )
        self.relays = bool(re.search(r"_send\(.*\*s,", header.read_text()))
        rounds = re.search(r"_ROUNDS \{(.*?)\}", header.read_text(), re.S)
        self.rounds = list(map(int, re.findall(r"\d+", rounds[1]))) if rounds else [0]
        self.state = np.zeros(self.lengths["STATES"], dtype)

    def _call(self, function, result, **given):
        assert all(len(array) == self.lengths[name] for name, array in given.items())
        out = np.full(self.lengths.get(result, 0), np.nan, self._dtype)
        arrays = [self.state, *(np.array(array, self._dtype) for array in given.values())]
        arrays += [out] * bool(result)
        function(*(ctypes.c_void_p(array.ctypes.data if len(array) else None) for array in arrays))
        return out

    def send(self, y, s=None):
        return self._call(self._send, "O", Y=y, **({"S": s} if self.relays else {}))

    def start(self, y, s, u):
        self._call(self._start, None, Y=y, S=s, U=u)

    def step(self, y, s):
        return self._call(self._step, "U", Y=y, S=s)


def compiled_library(paths):
    """The files that `export_c` returned, compiled strictly and loaded."""
    library = paths[0].with_name("nodes.so")
    command = [*COMPILER, *STRICT, "-shared", "-fPIC", "-o", library, *paths[1::2]]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr) == (0, "")
    return ctypes.CDLL(str(library))


def compiled_nodes(paths, dtype=np.float64):
    """The nodes of the files that `export_c` returned."""
    loaded = compiled_library(paths)
    return [CompiledNode(loaded, header, dtype) for header in paths[::2]]


def run_groups(K, paths, y, group=None):
    """The `u` of an export by group, for nodes of the groups of these numbers."""
    library = compiled_library(paths)
    group = np.zeros(K.nnodes, int) if group is None else np.asarray(group)
    heard = [np.flatnonzero(row) for row in K.widths.toarray()]
    nodes = []
    for node, number in enumerate(group):
        header = paths[2 * number]
        found = re.findall(rf"#define {header.stem.upper()}_N(\w+) (\d+)", header.read_text())
        arrays = {name: np.zeros(int(length)) for name, length in found}
        if "SETTINGS" in arrays:
            kind = ctypes.c_double * len(arrays["SETTINGS"]) * len(arrays["NODES"])
            table = np.array(kind.in_dll(library, f"{header.stem}_settings"))
            arrays["SETTINGS"] = table[(group[:node] == number).sum()]
        nodes.append((header.stem, arrays))

    def call(function, *values):
        function(*(v if isinstance(v, int) else ctypes.c_void_p(v.ctypes.data) for v in values))

    sensors = np.cumsum([len(own["Y"]) for _, own in nodes])[:-1]
    wire = [[own["O"].copy() for _, own in nodes]] * K.delay
    u = []
    for now in np.transpose(y).copy():
        for (name, own), measured in zip(nodes, np.split(now, sensors), strict=True):
            own["Y"] = measured
            call(library[f"{name}_send"], own["STATES"], own["Y"], own["O"])
        wire.append([own["O"].copy() for _, own in nodes])
        sent = wire.pop(0)
        for (name, own), sources in zip(nodes, heard, strict=True):
            s = np.array([sent[j] for j in sources[::-1]])
            last = [own["SETTINGS"]] if "SETTINGS" in own else []
            call(library[f"{name}_step"], own["STATES"], own["Y"], s, len(s), own["U"], *last)
        u.append(np.concatenate([own["U"] for _, own in nodes]))
    return np.transpose(u)


def run_nodes(K, nodes, y):
    """The `u` of the compiled nodes for these `y`, a column a sample, called as the headers say."""
    widths = K.widths.toarray()
    delays = K.delay.toarray() if sp.issparse(K.delay) else np.full(widths.shape, K.delay)
    sensors = np.cumsum([node.lengths["Y"] for node in nodes])[:-1]
    calls = sorted((turn, i) for i, node in enumerate(nodes) for turn in node.rounds)
    wire, u = [[[np.zeros(n) for n in column] for column in widths.T]] * (delays.max() + 1), []

    def received(i):
        return np.concatenate([wire[-1 - delay][j][i] for j, delay in enumerate(delays[i])])

    for now in np.transpose(y):
        own, wire = np.split(now, sensors), [*wire[1:], list(wire[-1])]
        for _, i in calls:
            wire[-1][i] = np.split(nodes[i].send(own[i], received(i)), np.cumsum(widths[:-1, i]))
        u.append(np.concatenate([node.step(own[i], received(i)) for i, node in enumerate(nodes)]))
    return np.transpose(u)


def difference_from_python(net, K, nodes, steps=1000):
    """The largest difference between `z` under the compiled nodes and under `K`, over its peak."""
    widths, nd, nz = K.widths.toarray(), net.ninputs - net.ncon, net.noutputs - net.nmeas
    assert not net.D[nz:, nd:].any()
    d = np.random.default_rng(0).normal(size=(nd, steps))
    sends = [np.cumsum(column)[:-1] for column in widths.T]
    sensors = np.cumsum([node.lengths["Y"] for node in nodes])[:-1]
    wire = [[np.split(np.zeros(n), at) for n, at in zip(widths.sum(0), sends, strict=True)]]
    wire *= getattr(K, "delay", 0)
    (A, B, C, D), x, z = ct.ssdata(net), np.zeros(net.nstates), []
    for now in d.T:
        y = np.split(C[nz:] @ x + D[nz:, :nd] @ now, sensors)
        wire.append([np.split(node.send(y[i]), sends[i]) for i, node in enumerate(nodes)])
        sent = wire.pop(0)
        u = [node.step(y[i], np.concatenate([o[i] for o in sent])) for i, node in enumerate(nodes)]
        inputs = np.concatenate([now, *u])
        z.append(C[:nz] @ x + D[:nz] @ inputs)
        x = A @ x + B @ inputs
    expected = ct.forced_response(ct.ss(net).lft(ct.ss(K)), inputs=d, squeeze=False).outputs
    return np.abs(np.transpose(z) - expected).max() / np.abs(expected).max()
