"""What the limits on a frequency response share: a profile, and a band of frequencies."""

import math
from typing import Any

import control as ct
import numpy as np

from ...drawing.gains import GainPanel
from ...linalg.ragged import Floats
from ...network.network import Network
from ...network.parts import Parts
from ...norms.frequency.curves import gain_curve
from ...norms.frequency.delayed import delayed_peak
from ...norms.frequency.peak import checked_peak
from ..costs.peaks import Measure
from .goal import Bench, Goal, Judgement


class FrequencyGoal(Goal):
    """A `_limit` on the largest singular value within a `_band`: a number, or a profile."""

    _is_peak = True
    _limit: Any
    _band: tuple[float, float]

    def _read_limit(self, limit: Any) -> Any:
        if not isinstance(limit, ct.LTI):
            return self._positive("limit")
        if not (isinstance(limit, ct.StateSpace | ct.TransferFunction) and limit.issiso()):
            raise ValueError(f"{self}: a profile must be a SISO StateSpace or TransferFunction")
        samples = np.ravel(limit(np.array([0.37 + 0.61j, 1.9 + 2.3j])))
        if not 0 < np.nanmax([0, *abs(samples)]) < np.inf:
            raise ValueError(f"{self}: the profile is zero or not finite; a limit must be positive")
        self._quantity += " over profile"
        self._why_infinite += " (at a zero of the profile, or as that rolls off: give it a floor)"
        return limit

    @property
    def _profile(self) -> ct.LTI | None:
        return self._limit if isinstance(self._limit, ct.LTI) else None

    @property
    def _measure(self) -> Measure:
        return Measure(self._limit, band=self._band)

    def _check_timebase(self, network: Network) -> None:
        """Raise ValueError unless the band and the profile suit the plant's sampling."""
        if network.dt and self._band[0] >= (nyquist := math.pi / network.dt):
            raise ValueError(
                f"the band is empty, since the plant's frequencies end at π / dt = {nyquist:.6g}; "
                "give a lower one, in radians per unit of time"
            )
        profile = self._profile
        if profile is None or profile.isctime():
            return
        if not network.dt or (profile.dt is not True and network.dt != profile.dt):
            raise ValueError(
                f"the profile has dt={profile.dt}, but the plant dt={network.dt}; give it in "
                "continuous time, which serves any plant"
            )

    def _judge_peak(self, bench: Bench, loop: Parts) -> Judgement:
        if bench.dead_times:
            top = delayed_peak(loop, bench.dead_times, self._over_profile, self._band)
        else:
            top = checked_peak(
                loop, bench.random, bench.bar, profile=self._profile, band=self._band
            )
        gain, bound, frequency, evidence = top
        value = gain / self._limit if self._profile is None else gain
        return Judgement(self._quantity, value, gain, evidence, bound, frequency)

    def _over_profile(self, frequencies: Floats, matrices: np.ndarray) -> Floats:
        gains = np.linalg.norm(matrices, 2, axis=(1, 2))
        if self._profile is None:
            return gains
        return gains / abs(np.ravel(self._profile(1j * frequencies)))

    def _gain_panel(self, loop: Parts, judgement: Judgement, quantity: str) -> GainPanel:
        profile = self._profile
        marks = [judgement.frequency, *self._band]
        if profile is not None and profile.isctime():
            marks += abs(np.append(profile.poles(), profile.zeros())).tolist()
        at, gains = gain_curve(loop, marks)
        if profile is None:
            limits = np.full(len(at), self._limit) if self._has_limit else None
        else:
            period = float(loop.dt or 1)
            limits = abs(profile(1j * at if profile.isctime() else np.exp(1j * at * period)))
        return GainPanel(at, gains, quantity, limits, self._band)
