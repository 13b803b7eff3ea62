"""Delay lines: the systems that give delayed copies of some signals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import (
    Floats,
    Ints,
    Sparse,
    block_diagonal,
    offsets,
    owners,
    ranges,
    selector,
    tally,
)
from ..origin.record import DeadTimes
from .pade import unit_approximant


class DelayLines(NamedTuple):
    """``ξ⁺ = dynamics @ [ξ; signals]`` and ``taps @ [ξ; signals]``, the delayed copies.

    `source` has the signal that each state of `ξ` delays, in ascending order. `approximated` has
    the dead times that are not exact, with their states in `ξ`.
    """

    dynamics: Sparse
    taps: Sparse
    source: Ints
    approximated: DeadTimes = DeadTimes()

    def labels(self, signals: Sequence[str]) -> tuple[str, ...]:
        """The states' labels: ``gate_delay[0]``, ``gate_delay[1]`` for the signal ``gate``."""
        places = ranges(0, tally(self.source, len(signals)))
        return tuple(f"{signals[j]}_delay[{k}]" for j, k in zip(self.source, places, strict=True))


def shift_registers(signal: Ints, samples: Ints, count: int) -> DelayLines:
    """One register for each of `count` signals. Tap k is ``signal[k]``, ``samples[k]`` ago."""
    lengths = np.zeros(count, np.int64)
    np.maximum.at(lengths, signal, samples)
    starts, source, n = offsets(lengths), owners(lengths), int(lengths.sum())

    def earlier(which: Ints, ago: Ints) -> Sparse:
        return selector(np.where(ago, starts[which] + ago - 1, n + which), n + count)

    return DelayLines(earlier(source, ranges(0, lengths)), earlier(signal, samples), source)


def approximants(signal: Ints, delays: Floats, orders: Ints, count: int) -> DelayLines:
    """A Padé approximant for each tap, of the ascending `signal`, that has a dead time."""
    orders = np.where(delays > 0, orders, 0)
    flat = [np.zeros(0), *(unit_approximant(k).ravel() if k else [1] for k in orders.tolist())]
    blocks = block_diagonal(np.concatenate(flat), orders + 1, orders + 1)
    blocks.eliminate_zeros()
    last, tap, n = offsets(orders + 1)[1:] - 1, owners(orders), int(orders.sum())
    states = np.delete(np.arange(blocks.shape[0]), last)
    blocks = sp.hstack([blocks[:, states], blocks[:, last] @ selector(signal, count)], format="csr")
    rates = selector(np.arange(n), n, 1 / delays[tap])
    late = orders > 0
    approximated = DeadTimes(delays[late], orders[late], np.arange(n), 0 * orders[late])
    return DelayLines(rates @ blocks[states], blocks[last], signal[tap], approximated)
