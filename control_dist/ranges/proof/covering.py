"""Covering a box and all frequencies with scalings, and halving the box where there are none.

If no loop of the box has a pole on the boundary of stability or is ill-posed, and one is stable,
then all are. A half inherits the bands that were settled for the whole.
"""

import math
import time
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from ...linalg.ragged import Floats
from ..box import Box
from .bands import SeenLoop
from .form import LoopForm
from .scalings import BlockStructure, Obstacle

Bands: TypeAlias = list[tuple[float, float]]

_OVERLAP = 1e-9  # Each box is proven so much wider, in units of the whole ranges.
_NARROWEST = 1e-6  # No box is halved beyond this, in those units.
_HIGHEST_COST = 60  # That states add to a pair of scalings, so that a large loop gets enough pairs.
_LEAST_PROGRESS = 1e-7  # A band must be wider than this share of its frequency.


@dataclass
class Allowance:
    """What a proof may spend: `work`, in scalings of a small loop, and time up to `deadline`."""

    work: float
    deadline: float = math.inf

    @property
    def spent(self) -> bool:
        return self.work <= 0 or time.monotonic() > self.deadline


class Coverage(NamedTuple):
    """Whether the box is `proven`, and if not, perhaps a point that the form calls unstable."""

    proven: bool
    suspect: Floats | None = None


class _Gap(NamedTuple):
    """A frequency without scalings, and the bands that are still open."""

    frequency: float
    bands: Bands
    obstacle: Obstacle | None


def cover(form: LoopForm, box: Box, allowance: Allowance) -> Coverage:
    """Try to prove all loops in the box stable, allowing for the error of the form."""
    owner = form.matrix.owner
    structure = BlockStructure(owner, len(box.low))
    cost = 1 + (structure.unknowns / 30) ** 2 + min((form.nstates / 20) ** 2.5, _HIGHEST_COST)
    whole = Box(*np.sort(form.variables(np.array(box)), axis=0))
    waiting = deque([(whole, _Gap(math.inf, [(0.0, math.inf)], None))])
    while waiting:
        part, gap = waiting.popleft()
        matrix = form.matrix.about(part.centre, part.radius + _OVERLAP)
        try:
            loop = SeenLoop(matrix, form.nstates, form.discrete, form.error)
            if not loop.is_stable(np.zeros(len(owner))):
                return Coverage(False, form.variables.point(part.centre))
            gap = _first_gap(loop, structure, gap, allowance, cost)
        except np.linalg.LinAlgError:
            return Coverage(False, form.variables.point(part.centre))
        if not gap.bands:
            continue
        if allowance.spent:
            return Coverage(False)
        blame = part.radius * np.isin(np.arange(len(box.low)), owner)
        if gap.obstacle:
            blame = gap.obstacle.blame
            for delta in gap.obstacle.direction, np.sign(gap.obstacle.direction):
                if not loop.is_stable(delta[owner]):
                    return Coverage(False, form.variables.point(part.centre + delta * part.radius))
        parameter = int(blame.argmax())
        if part.radius[parameter] < _NARROWEST:
            return Coverage(False)
        waiting += [(half, gap) for half in part.halves(parameter)]
    return Coverage(True)


def _first_gap(
    loop: SeenLoop, structure: BlockStructure, start: _Gap, allowance: Allowance, cost: float
) -> _Gap:
    """Settle open bands, first where the last box failed, until none is left or one resists."""
    frequency = start.frequency
    bands = start.bands
    while not allowance.spent:
        allowance.work -= cost
        found = structure.solve(loop.at(frequency))
        if isinstance(found, Obstacle):
            return _Gap(frequency, bands, found)
        band = loop.band(found, frequency)
        if band is None or band[0] >= (1 - _LEAST_PROGRESS) * band[1]:
            break
        bands = _without(bands, *band)
        if not bands:
            break
        # The narrowest band has been closed in on for longest, and is the likeliest to resist.
        low, high = max(bands, key=lambda band: band[0] / band[1])
        frequency = math.sqrt(low) * math.sqrt(high) if low else 0.0
    return _Gap(frequency, bands, None)


def _without(bands: Bands, low: float, high: float) -> Bands:
    """What is left of some bands once the closed one from `low` to `high` is settled."""
    pieces = [((start, min(end, low)), (max(start, high), end)) for start, end in bands]
    return [(start, end) for pair in pieces for start, end in pair if start < end]
