"""How large a system's signals are, from its response to random inputs at complex frequencies.

The frequencies lie on the unstable side, so a response there is one discounted over time, and
unstable systems have one too. Nothing here depends on the units of the signals.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from .ragged import Floats, Sparse
from .tasks import together

# Sixty degrees from the real axis, where neither real nor lightly damped poles lie.
DIRECTION = np.exp(1j * np.pi / 3)
# A system amplifies if its norm is this many times that over a shorter time.
AMPLIFIED = 100.0
_SHORTER, _MOST_SHORTENINGS = 4.0, 8
_PHASES = np.exp(2j * np.pi * (np.arange(256) + 0.5) / 256)

Response = TypeVar("Response")


class ProbedResolvent:
    """``[x⁺; s] = inner @ [x; s] + source``, at a point for each of the `rates`.

    Raises `numpy.linalg.LinAlgError` if one is a pole, or if its factors underflow.
    """

    def __init__(
        self, inner: Sparse, states: int, discrete: bool, rates: Floats, probes: int
    ) -> None:
        self._probes, self._size = probes, inner.nnz
        self._random, matrix = np.random.default_rng(0), -inner.tocsc()
        is_state = np.arange(inner.shape[0]) < states

        def at(rate: float) -> Any:
            shifts = np.where(is_state, discrete + rate * DIRECTION, 1)
            return _factor(matrix + sp.diags_array(shifts, format="csc"))

        self._factors = together(self._size, [partial(at, rate) for rate in rates])

    def power(
        self, source: Sparse, observer: Sparse, trans: str, direct: Sparse | None = None
    ) -> tuple[Floats, Floats]:
        """The power of ``[x; s]`` and the outputs at each point; `trans` "T" transposes `inner`."""

        def at(factor: Any, turns: Floats) -> tuple[Floats, Floats]:
            inputs = _PHASES[(len(_PHASES) * turns).astype(np.uint8)]
            response = factor.solve(source @ inputs, trans) if source.shape[0] else source @ inputs
            outputs = observer @ response + (0 if direct is None else direct @ inputs)
            return _power(response), _power(outputs)

        turns = self._random.random((len(self._factors), source.shape[1], self._probes))
        tasks = [partial(at, *each) for each in zip(self._factors, turns, strict=True)]
        inner, outer = zip(*together(self._size, tasks), strict=True)
        return np.array(inner), np.array(outer)


def unamplified(
    at: Callable[[float], Response], norm: Callable[[Response], float], rate: float
) -> Response | None:
    """The response `at` this `rate`, or at a faster one if the system is string unstable.

    Such a chain amplifies by orders of magnitude that a controller removes, and stops doing so at
    faster rates. A cascade that only attenuates more and more keeps the first. The result is None
    if every response overflows.
    """
    finite: list[tuple[Response, float]] = []
    for faster in rate * _SHORTER ** np.arange(_MOST_SHORTENINGS):
        try:
            size = norm(response := at(faster))
        except np.linalg.LinAlgError:
            continue
        if not np.isfinite(size):
            continue
        if finite and finite[-1][1] < AMPLIFIED * size:
            return finite[-1][0]
        finite = [*finite[:1], (response, size)]
        if not size:
            break
    return finite[0][0] if finite else None


def _power(rows: np.ndarray) -> Floats:
    return np.einsum("ij,ij->i", rows, rows.conj()).real / rows.shape[1]


def _factor(matrix: Sparse) -> Any:
    """LU factors with pivots on the diagonal, which do not depend on the units.

    Nothing is dropped, so they are exact. `splu` would reserve many times their size in memory.
    """
    exact = {"drop_tol": 0, "drop_rule": "basic", "fill_factor": 3, "relax": 1, "panel_size": 1}
    pivots = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0}
    try:
        return spilu(matrix, **exact, **pivots, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise (np.linalg.LinAlgError(error) if "singular" in str(error) else error) from None
