"""A linear system, such as a controller that is installed already, as a block."""

from numbers import Real
from typing import Any, Self

import control as ct
import numpy as np

from ...linalg.dense.realization import Realization
from ...linalg.ragged import Floats
from ...network.reading.graphs import real_array
from ...network.reading.systems import as_state_space
from .block import Block, Parameter, Scales, Site, Values, frozen, side_by_side
from .sampling import tustin


class Fixed(Block):
    """It has no parameters. With one input and one output, it acts on each error of its node."""

    _has_gain = False
    _stack: Floats

    def __init__(self, system: ct.StateSpace) -> None:
        super().__init__()
        self._matrix = Realization.of(system).matrix()
        self._dt = system.dt
        self._nstates = system.nstates
        self._is_loop = system.issiso()
        self._shape = None if self._is_loop else (system.noutputs, system.ninputs)

    def __repr__(self) -> str:
        if self._matrix.size == 1:
            return f"{self._matrix.item():g}"
        return f"<a fixed system of order {self._nstates}>"

    @property
    def _key(self) -> Any:
        return type(self), self._nstates, self._dt, frozen(self._matrix)

    def _at(self, site: Site) -> Self:
        placed = super()._at(site)
        matrix = self._matrix[None]
        outputs, inputs = self._shape or (site.ncon, site.ncon)
        if self._is_loop:
            matrix = side_by_side(np.repeat(matrix, site.ncon, 0), site.ncon, self._nstates)
        if outputs != site.ncon or inputs not in (site.nmeas, len(site.errors)):
            raise ValueError(
                f"a system has the shape {self._shape or (1, 1)}, where {site.ncon, site.nmeas} "
                "is needed; the whole must lead from the node's y to its u"
            )
        if self._dt:
            require_period(self._dt, site.period)
        elif site.period:
            matrix = tustin(matrix, outputs, site.period)
        placed._stack = matrix if inputs == site.nmeas else placed._reading(matrix, site.errors)
        return placed

    def _parameters(self, scales: Scales) -> list[Parameter]:
        return []

    def _sampled(self, values: Values) -> Floats:
        return self._stack


def require_period(dt: float | bool, period: float) -> None:
    """Raise ValueError unless a sampled system has the plant's `period`."""
    if not (period and (dt is True or np.isclose(dt, period, atol=0))):
        raise ValueError(f"its system has dt={dt}, but the plant dt={period:g}")


def as_block(given: Any, gains: bool = False) -> Block | None:
    """A block, or the block of a linear system. With `gains`, a number or an array counts too."""
    if isinstance(given, ct.LTI):
        return Fixed(as_state_space(given, "a system that is given as a block"))
    if gains and isinstance(given, Real | np.ndarray):
        return as_block(ct.ss([], [], [], real_array(given, "a gain beside a block")))
    return given if isinstance(given, Block) else None
