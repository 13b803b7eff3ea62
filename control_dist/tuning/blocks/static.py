"""The static gain as a block."""

from typing import Any

import numpy as np

from ...linalg.ragged import Floats
from ...network.reading.graphs import real_array
from .block import Block, Parameter, Scales, Values, checked_range


class Static(Block):
    """Give a node a matrix of gains, from its measurements to its controls.

    Parameters
    ----------
    gain : float, (low, high) or 2-D array_like, optional
        One number for all entries, or their bounds, each of which may be a matrix. A matrix fixes
        its entries, and leaves free those that are None or NaN. By default all are free.

    Examples
    --------
    >>> cd.blocks.Static([[None, 0], [0, None]])
    Static(gain=[[None, 0], [0, None]])
    """

    def __init__(self, gain: Any = None) -> None:
        super().__init__(gain=gain)

    def _parameters(self, scales: Scales) -> list[Parameter]:
        given, shape = self._arguments["gain"], scales.gains.shape[1:]
        try:
            pair = isinstance(given, tuple | list) and len(given) == 2 and np.ndim(given[0]) != 1
            # In a matrix of fixed gains NaN is a free entry, but a bound of NaN is a mistake.
            ends = given if pair else [given, given]
            low = _bound(ends[0], -np.inf, nan_is_open=not pair)
            high = _bound(ends[1], np.inf, nan_is_open=not pair)
        except (TypeError, ValueError):
            raise ValueError(
                f"gain must be a number, (low, high) or a matrix, not {given!r}"
            ) from None
        if {low.shape, high.shape} - {(), shape}:
            raise ValueError(
                f"the node has {shape[0]} controls and {shape[1]} measurements, so gain must be a "
                f"number, (low, high), or a matrix of shape {shape}"
            )
        return [Parameter("gain", *checked_range("gain", given, low, high), scales.gains)]

    def _matrices(self, values: Values) -> Floats:
        return values["gain"]


def _bound(given: Any, limitless: float, nan_is_open: bool) -> Floats:
    """A number or a matrix, with `limitless` in the place of None."""
    entries = np.array(given, object)
    bound = real_array(np.where(np.equal(entries, np.array(None)), limitless, entries), "gain")
    return np.where(np.isnan(bound), limitless, bound) if nan_is_open and bound.ndim else bound
