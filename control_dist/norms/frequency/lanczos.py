"""The peak gain of a large system with many signals, estimated from below by sparse solves."""

import math
from collections.abc import Callable

import numpy as np

from ..._progress import Progress
from ...linalg.ragged import Floats
from ...network.parts import Parts
from ..adi import Decay, Trend
from ..check import most_steps
from .grid import AllPass, between
from .response import SparseResponse

# So many Lanczos steps find the largest singular value to about 1%, even among many near it.
_STEPS = 10
# The grid has about so many frequencies, taken in so many passes from coarse to fine.
_FREQUENCIES = 60
_PASSES = 4
# The intervals beside the highest gain are halved so many times.
_HALVINGS = 6


class _LargestGain(SparseResponse):
    def gains(self, frequencies: Floats, start: Floats) -> Floats:
        """The largest singular value at each frequency, in the Krylov space of `start`."""
        return np.array([self._gain(1j * frequency, start) for frequency in frequencies])

    def _gain(self, point: complex, start: Floats) -> float:
        factors = self._factors(point)
        basis = start[:, None] / np.linalg.norm(start) + 0j
        images = []
        for _ in range(min(_STEPS, len(start))):
            newest = basis[:, -1]
            image = self._C @ factors.solve(self._B @ newest) + self._D @ newest
            images.append(image)
            back = self._B.T @ factors.solve(self._C.T @ image, "H") + self._D.T @ image
            extended = np.linalg.qr(np.column_stack([basis, back]))[0]
            basis = np.column_stack([basis, extended[:, -1]])
        return float(np.linalg.norm(np.column_stack(images), 2))


def estimated_peak(parts: Parts, random: np.random.Generator, enough: float = math.inf) -> float:
    """About the H-infinity norm, which is infinite unless the system is shown to be stable.

    The search may end at any gain that is at least `enough`.
    """
    totals = parts.nodes.totals
    start = random.normal(size=totals["d"] + totals["u"])
    if not len(start) or not totals["z"] + totals["y"]:
        return 0.0
    response = _LargestGain(parts)
    try:
        steady = float(response.gains(np.zeros(1), start)[0])
        if steady >= enough:
            return steady
        decay = Decay(parts, random)
        if decay.search(most_steps(parts), Progress()) is not Trend.DECAYS:
            return math.inf
        return _swept(lambda at: response.gains(at, start), decay, enough)
    except np.linalg.LinAlgError:
        return math.inf


def _swept(gain: Callable[[Floats], Floats], decay: Decay, enough: float) -> float:
    """The highest gain on a grid, and then in ever narrower intervals around it."""
    # The steps' rates lie where the poles do, so they place the frequencies.
    poles = -decay.unit * decay.rates.conj()
    at = AllPass(poles).grid(math.pi * max(len(poles) / _FREQUENCIES, 1 / 4))
    gains = np.zeros(len(at))
    for some in range(_PASSES):
        gains[some::_PASSES] = gain(at[some::_PASSES])
        if gains.max() >= enough:
            return float(gains.max())
    for _ in range(_HALVINGS):
        best = int(gains.argmax())
        sides = np.unique(np.clip([best - 1, best], 0, len(at) - 2))
        new = between(at[sides], at[sides + 1])
        at = np.insert(at, sides + 1, new)
        gains = np.insert(gains, sides + 1, gain(new))
    return float(gains.max())
