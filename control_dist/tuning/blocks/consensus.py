"""Distributed averaging, an integrator that the nodes agree on, as a block."""

from typing import Any, Self

import numpy as np

from ...linalg.ragged import Bools, Floats
from .block import LoopBlock, Parameter, Site, Values, frozen, positive

# The averaging is idle below this share of the lowest rate that matters.
_IDLE = 1e-3
_LONGEST_SHOWN = 40


class Consensus(LoopBlock):
    """Give a node the form ``u = kp y + share ξ``, with ``ξ̇ = ki y + ka Σ (ξ_j − ξ)``.

    It sends ``ξ``, by default to its neighbours in the plant. Where all nodes measure one quantity,
    such as a grid's frequency, they bring it to zero together, and their controls end in the
    ratio of their shares. That holds for any gains and delays at which the loop is stable. Sampled,
    ``ξ`` moves by `dt` times its rate.

    Parameters
    ----------
    kp, ki : float or (float, float), optional
        The proportional and the integral gain: fixed, or their bounds. By default they are free.
    ka : float or (float, float), optional
        The rate of averaging, likewise. It sets how soon the nodes agree, so hold it with a goal
        such as ``Poles(decay=...)``.
    share : float, list or dict, optional
        One positive number, or one for each node of the plant. It may differ within a group.

    Examples
    --------
    >>> cd.blocks.Consensus(kp=0, ka=(0, 10), share=[1, 2, 1])
    Consensus(kp=0, ka=(0, 10), share=[1, 2, 1])
    """

    _agrees = True

    def __init__(self, kp: Any = None, ki: Any = None, ka: Any = None, share: Any = 1) -> None:
        # Errors name the block, and would be lost in a long list.
        is_shown = share != 1 if np.isscalar(share) else len(repr(share)) <= _LONGEST_SHOWN
        super().__init__(kp=kp, ki=ki, ka=ka, share=share if is_shown else None)
        self._share = share

    @property
    def _key(self) -> Any:
        return type(self), *(frozen(self._arguments[name]) for name in ("kp", "ki", "ka"))

    def _at(self, site: Site) -> Self:
        placed = super()._at(site)
        placed._width = site.ncon
        return placed

    def _loop_parameters(self, gain: Floats, rate: Floats) -> list[Parameter]:
        ka = positive("ka", self._arguments["ka"], rate / 8, "the rate of averaging")
        return [
            Parameter("kp", *self._range("kp"), gain),
            Parameter("ki", *self._range("ki"), gain * rate / 4 / self._site.share),
            ka._replace(is_gain=True),
            Parameter("share", 1, 1, np.ones(gain.shape), is_share=True),
        ]

    def _doubts(self, values: Values, rate: float) -> dict[str, Bools]:
        low, high = self._range("ka")
        return {
            "ka ends near zero, since no goal needs it, so the nodes agree very slowly; fix it, or "
            "ask for Poles(decay=...)": (values["ka"] < _IDLE * rate) & (low < high)
        }

    def _loop(self, values: Values) -> Floats:
        loops = np.zeros((len(values["kp"]), 3, 3))
        loops[:, 0, 1] = values["ka"]
        loops[:, 0, 2] = values["ki"]
        loops[:, 1, 0] = 1
        loops[:, 2, 0] = values["share"]
        loops[:, 2, 2] = values["kp"]
        return loops
