"""Padé approximants of a dead time, and the order that a plant needs."""

from functools import cache

import numpy as np
from scipy.signal import besselap

from ...linalg.dense.realization import Realization
from ...linalg.ragged import Floats, Ints

# The approximant's error, times the entry's gain over its gain at ω θ = 1, stays below this.
_TOLERANCE = 0.01
# In ω θ: a PID loop has its peak of sensitivity below the first. A faster loop through the same
# input is followed up to the second.
_OWN_LOOP, _OTHER_LOOPS = 2.5, 8.0
# Poles with less damping are resonances, where even a slow loop can have gain.
_RESONANT = 0.3
# A model's approximants have at most this order. Higher ones, for checks, are chains of them.
HIGHEST_PADE = 40
# The order that meets the tolerance for a flat gain, which is all that a large network is told.
PLAIN_ORDER = 3


@cache
def _poles(order: int) -> Floats:
    """The poles of the approximant of ``exp(−s)``: twice those of the Bessel filter."""
    if order > HIGHEST_PADE:
        # At most one piece has an odd order, so that there is at most one real pole.
        first = 2 * (order // 4)
        pieces = [_poles(piece) * order / piece for piece in (first, order - first)]
        return np.concatenate(pieces)
    return 2 * besselap(order, norm="delay")[1]


@cache
def unit_approximant(order: int) -> Floats:
    """``[A B; C D]`` of the approximant of ``exp(−s)``, as a chain of all-pass sections.

    Every state is of the size of the input, which a companion form is far from.
    """
    matrix, signal = np.zeros((order + 1, order + 1)), np.eye(order + 1)[-1]
    poles = sorted(_poles(order), key=lambda pole: -pole.imag)
    for k, pole in zip(range(0, order, 2), poles, strict=False):
        speed, decay = abs(pole), -pole.real
        if k + 1 == order:  # the real pole of an odd order
            matrix[k] = speed * signal
            matrix[k, k], signal = -speed, -signal
            signal[k] = 2
        else:
            matrix[k, k + 1], matrix[k + 1] = speed, speed * signal
            matrix[k + 1, k : k + 2] = -speed, -2 * decay
            signal[k + 1] = -4 * decay / speed
    matrix[-1] = signal
    return matrix


def orders_up_to(angles: Floats) -> Ints:
    """Orders whose phase is right to 0.001 rad up to these values of ``ω θ``."""
    return np.ceil(np.minimum(angles, 1e9) / 1.35 + 3).astype(np.int64)


def chosen_orders(G: Realization, delays: Floats, inputs: tuple[str, ...]) -> Ints:
    """The least order for each entry that is accurate wherever a loop through it can have gain.

    `delays` is NaN for the entries that are zero.
    """
    G, orders = G.balanced(), np.zeros(delays.shape, np.int64)
    poles = np.linalg.eigvals(G.A)
    resonances = abs(poles[(poles.imag > 0) & (abs(poles.real) < _RESONANT * abs(poles))])
    if not (delays > 0).any():
        return orders
    # One grid serves all entries. Its points are off round numbers, where poles tend to be.
    slowest, fastest = 0.9973 / np.nanmax(delays), _OTHER_LOOPS / delays[delays > 0].min()
    grid = np.geomspace(slowest, fastest, int(np.log(fastest / slowest) / 0.1) + 2)
    frequencies = np.append(grid, 1.001 * resonances)
    gains = _gains(G, frequencies)
    for j, column in enumerate(delays.T):
        # The shortest dead time bounds the loops through an input. With none, the poles do.
        shortest = np.nanmin(column, initial=np.inf)
        speed = 1 / shortest if shortest else abs(poles).max(initial=0)
        for i in np.flatnonzero(column > 0):
            angles, gain = frequencies * column[i], gains[:, i, j]
            in_band = angles <= np.clip(speed * column[i], _OWN_LOOP, _OTHER_LOOPS)
            if not (reference := gain[(angles > 0.9) & (angles < _OWN_LOOP)].max()):
                orders[i, j] = 1  # the paths through the states cancel
                continue
            in_band[len(grid) :] |= gain[len(grid) :] > reference / 3
            orders[i, j], missed = _least_order(angles[in_band], gain[in_band] / reference)
            if missed:
                raise ValueError(
                    f"G resonates too fast for a Padé approximant of order {HIGHEST_PADE} to "
                    f"follow the dead time {column[i]:g} of {inputs[j]!r}; give dt, which is "
                    "exact, or give order, and accept that the model's phase is wrong there"
                )
    return orders


def _gains(G: Realization, frequencies: Floats) -> Floats:
    identity = np.eye(len(G.A))
    return np.array(
        [abs(G.C @ np.linalg.solve(1j * w * identity - G.A, G.B) + G.D) for w in frequencies]
    )


def _least_order(angles: Floats, weights: Floats) -> tuple[int, bool]:
    """The least order whose weighted error at these ``ω θ`` is tolerated, and whether none is."""
    s = 1j * angles[:, None]
    for order in range(1, HIGHEST_PADE + 1):
        approximant = ((_poles(order) + s) / (_poles(order) - s)).prod(1)
        if (np.minimum(weights, 1) * abs(approximant - np.exp(-s[:, 0])) <= _TOLERANCE).all():
            return order, False
    return HIGHEST_PADE, True
