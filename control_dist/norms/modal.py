"""The oscillating and unstable modes of a system, with their participation and residues."""

import math
from collections.abc import Iterator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..linalg.blas import blas_for
from ..linalg.dense.eigen import eigensystem, snapped_poles
from ..linalg.ragged import Floats, Ints
from ..network.parts import Parts
from .components import diagonal_blocks, lumped_matrix, require_decomposable, strong_components

_OFFSET = 1e-9


class ComponentModes(NamedTuple):
    """The modes of one component, with a row of `participation` and of `residues` for each.

    The columns of those are its `states`, and the `pairs` whose loops pass through it.
    """

    poles: np.ndarray
    states: Ints
    participation: Floats
    pairs: Ints
    residues: np.ndarray


def in_s(poles: np.ndarray, period: float) -> np.ndarray:
    """Poles in `s`. A sampled one counts as ``log(z) / period``."""
    return np.log(np.where(poles == 0, 1e-300, poles) + 0j) / period if period else poles + 0j


def damping_ratios(s: np.ndarray) -> Floats:
    """``−Re s / |s|``, which is 0 at the origin."""
    return -s.real / np.maximum(abs(s), 1e-300) + 0.0


def read_band(band: Any, what: str) -> tuple[float, float]:
    """A range of frequencies, whose upper end may be None. No range is all frequencies."""
    ends: list[Any] = [0.0, None] if band is None else list(band) if np.iterable(band) else []
    ends[1:] = [math.inf if end is None else end for end in ends[1:]]
    numbers = len(ends) == 2 and all(isinstance(end, Real) for end in ends)
    if not (numbers and 0 <= ends[0] < ends[1]):
        raise ValueError(f"{what} must be (low, high), with 0 <= low < high")
    return float(ends[0]), float(ends[1])


def component_modes(system: Parts, inputs: Ints, outputs: Ints) -> Iterator[ComponentModes]:
    """The modes, one of each conjugate pair, with residues from ``inputs[k]`` to ``outputs[k]``.

    A pole that neither oscillates nor grows, such as that of a drifting angle, is left out. Raises
    ValueError at once if a component is too large.
    """
    n = system.nodes.totals["x"]
    shape = len(system.positions("du")), len(system.positions("zy"))
    # With each pair's loop closed, a component holds every path that a residue needs.
    loops = sp.csr_array((np.ones(len(inputs)), (inputs, outputs)), shape)
    components = strong_components(system, loops)
    largest = np.bincount(components.states).max(initial=0)
    require_decomposable(largest, "examine a part of the network, or a reduced model")
    closed = components.inputs[inputs] == components.outputs[outputs]
    passes = np.where(closed, components.inputs[inputs], -1)
    by_component = np.argsort(passes, kind="stable")
    passes = passes[by_component]

    matrix = lumped_matrix(system)
    drives = sp.csr_array(matrix[:n, n:].T)
    reads = matrix[n:, :n]
    discrete = system.nodes.discrete
    for states, A in diagonal_blocks(matrix[:n, :n], components.states):
        if len(states) == 1 and not _is_mode(A[0] + 0j, discrete).any():
            continue
        with blas_for(len(states)):
            found = eigensystem(A)
            poles = snapped_poles(A, found, (0.0, 1.0) if discrete else (0.0,))
        kept = _is_mode(poles, discrete)
        if not kept.any():
            continue
        found = found.chosen(kept)
        own = components.states[states[0]]
        pairs = by_component[slice(*np.searchsorted(passes, [own, own + 1]))]
        controllability = drives[inputs[pairs]][:, states] @ found.left.T
        observability = reads[outputs[pairs]][:, states] @ found.right.T
        residues = (controllability * observability).T
        yield ComponentModes(poles[kept], states, found.participation(), pairs, residues)


def leading_states(system: Parts, poles: np.ndarray) -> list[list[str]]:
    """For each of these poles, the one or two states that take the largest parts in its mode."""
    labels = system.words("x")
    n = len(labels)
    A = lumped_matrix(system)[:n, :n]
    found = []
    for pole in poles:
        # Inverse iteration needs a shift that is not quite the pole.
        shift = complex(pole) * (1 + _OFFSET) + _OFFSET**2
        factors = splu(sp.csc_array(A - shift * sp.eye_array(n)))
        left = right = np.random.default_rng(0).normal(size=n) + 0j
        for _ in range(3):
            right = factors.solve(right / abs(right).max())
            left = factors.solve(left / abs(left).max(), "T")
        shares = abs(left * right)
        first = np.argsort(-shares, kind="stable")[:2]
        found.append([labels[k] for k in first if shares[k] >= shares.max() / 4])
    return found


def _is_mode(poles: np.ndarray, discrete: bool) -> np.ndarray:
    """Whether each pole oscillates or grows. A negative sampled pole alternates."""
    grows = poles.real > discrete
    return (poles.imag > 0) | grows | (discrete & (poles.real < 0))
