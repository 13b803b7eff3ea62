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

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
_COMMANDS = [shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["clang"]]
COMPILER = next((words for words in _COMMANDS if words and shutil.which(words[0])), None)
needs_compiler = pytest.mark.skipif(
    not COMPILER, reason="there is no C compiler on the PATH or in CC"
)


class CompiledNode:
    """One node's two functions and its state, sized by the macros of its header."""

    def __init__(self, library, header, dtype):
        found = re.findall(rf"#define {header.stem.upper()}_N(\w+) (\d+)", header.read_text())
        self.lengths, self._dtype = {name: int(length) for name, length in found}, dtype
        self._send, self._step = (library[f"{header.stem}_{name}"] for name in ("send", "step"))
        self.state = np.zeros(self.lengths["STATES"], dtype)

    def _call(self, function, result, **given):
        assert all(len(array) == self.lengths[name] for name, array in given.items())
        out = np.full(self.lengths[result], np.nan, self._dtype)
        arrays = [self.state, *(np.array(array, self._dtype) for array in given.values()), out]
        function(*(ctypes.c_void_p(array.ctypes.data if len(array) else None) for array in arrays))
        return out

    def send(self, y):
        return self._call(self._send, "O", Y=y)

    def step(self, y, s):
        return self._call(self._step, "U", Y=y, S=s)


def compiled_nodes(paths, dtype=np.float64):
    """The nodes of the files that `export_c` returned."""
    library = paths[0].with_name("nodes.so")
    command = [*COMPILER, *STRICT, "-shared", "-fPIC", "-o", library, *paths[1::2]]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr) == (0, "")
    loaded = ctypes.CDLL(str(library))
    return [CompiledNode(loaded, header, dtype) for header in paths[::2]]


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
