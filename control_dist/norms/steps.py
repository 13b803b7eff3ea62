"""The energy of a system's step responses, and whether they settle at zero.

What a step response still lacks of its final value is the free response from ``A⁻¹ B``, or from
``(A − I)⁻¹ B`` in discrete time. So its energy is an H2 norm with that in place of `B`.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._progress import Progress
from ..linalg.dense.realization import Realization
from ..linalg.ragged import Floats
from ..network.interconnect.resolvent import resolvent
from ..network.parts import Parts
from .adi import Decay
from .balance import fastest_rate
from .check import Checked, checked_norm
from .frequency.response import SparseResponse

# An offset is rounding if it is this share of that output's response, or this of the largest's.
_OWN_SHARE, _COMMON_SHARE = 1e-7, 1e-11
# The size of a response is taken at these shares of the fastest rate.
_RATES = 30.0 ** -np.arange(-1, 6)
# Beyond this many inputs, groups of them are stepped together with random sizes.
_GROUPS = 32


class Offset(NamedTuple):
    """The value at which an output settles after a unit step at an input, both by position."""

    output: int
    input: int
    size: float


def checked_step(
    parts: Parts,
    random: np.random.Generator,
    bar: Progress | None = None,
    deadline: float = math.inf,
) -> Checked:
    """The root of the energy of the outputs less their final values, over a step at each input.

    It is the `Step` goal's figure where `step_offset` finds none. The arguments are `checked_h2`'s.
    """
    value, bound, evidence = checked_norm(parts, random, bar, deadline, _settling, _StepDecay)
    root = math.sqrt(float(parts.dt or 1))
    return Checked(value * root, bound * root, evidence)


def _settling(system: Realization) -> Realization:
    system = system.balanced()
    try:
        B = np.linalg.solve(system.A - system.discrete * np.eye(len(system.A)), system.B)
    except np.linalg.LinAlgError:  # the norm will find that pole
        B = system.B
    return replace(system, B=B, D=0 * system.D)


class _StepDecay(Decay):
    def feeds_through(self, random: np.random.Generator) -> bool:
        return False

    def kick(self, impulses: Floats) -> list[Floats]:
        states, direct = super().kick(impulses)
        return [resolvent(self._parts, float(self.discrete), 1)(states) / self.unit, 0 * direct]


def step_offset(parts: Parts, random: np.random.Generator) -> Offset | None:
    """A large offset of a stable system, or None if every output settles at zero but for rounding.

    It is the largest if there are at most 32 inputs.
    """
    totals = parts.nodes.totals
    ninputs, response = totals["d"] + totals["u"], SparseResponse(parts)
    # The 1.1 keeps off s = 1, where z is infinite.
    rates = 1.1 * _RATES * (1.0 if parts.nodes.discrete else fastest_rate(parts))
    suspects = np.arange(ninputs)
    while len(suspects) and totals["z"] + totals["y"]:
        group = np.arange(len(suspects)) % _GROUPS
        steps, alone = np.zeros((ninputs, group.max() + 1)), len(suspects) <= _GROUPS
        steps[suspects, group] = 1 if alone else random.uniform(1, 2, len(suspects))
        final = response.times(0.0, steps)
        sizes = abs(final)
        for rate in rates:
            sizes = np.maximum(sizes, abs(response.times(rate, steps)))
        offsets = abs(final) * (abs(final) > _OWN_SHARE * sizes + _COMMON_SHARE * sizes.max(0))
        if not offsets.any():
            break
        output, worst = np.unravel_index(offsets.argmax(), offsets.shape)
        if alone:
            return Offset(int(output), int(suspects[worst]), float(final[output, worst]))
        suspects = suspects[group == worst]
    return None
