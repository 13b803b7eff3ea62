"""The peak gain as a goal."""

from typing import Any

import control as ct
import numpy as np

from ...network.network import Network
from ...norms.frequency.peak import checked_peak
from ..costs.interface import Cost, Resources
from ..costs.peaks import Measure, peak
from ..scenarios.scenario import Channel, Scenario
from .goal import Bench, Judgement
from .signals import ChannelGoal, require_few


class Gain(ChannelGoal):
    """Limit the gain at every frequency: the H-infinity norm, or the gain under a profile.

    The value is the peak over frequency of the largest singular value over `limit`. It takes any
    number of signals up to 1,500 closed-loop states, and 32 inputs and 32 outputs at any size.

    Parameters
    ----------
    limit : float, StateSpace or TransferFunction, optional
        The most gain, or a SISO system whose magnitude is that at each frequency. One in
        continuous time serves a sampled plant too.
    inputs : int, str or list of them, optional
        Disturbances, by index, label or base name: ``"r"`` is ``r[0]``, ``r[1]`` and so on. By
        default, all.
    outputs : int, str or list of them, optional
        Likewise among `z`, `y` and `u`, whose indices run on in that order. By default, all of `z`.
    models : int, str or list of them, optional
        The models on which the goal counts, by index or name. By default, all.

    Examples
    --------
    >>> s = ct.tf("s")
    >>> cd.goals.Gain(2 * s / (s + 1), inputs="r", outputs="e")
    Gain(profile, inputs='r', outputs='e')
    """

    _quantity = "peak gain"

    def _read_limit(self, limit: Any) -> Any:
        if not isinstance(limit, ct.LTI):
            return super()._read_limit(limit)
        if not (isinstance(limit, ct.StateSpace | ct.TransferFunction) and limit.issiso()):
            raise ValueError(f"{self}: a profile must be a SISO StateSpace or TransferFunction")
        if not 0 < np.nanmax([0, *abs(limit(np.array([0.37 + 0.61j, 1.9 + 2.3j])))]) < np.inf:
            raise ValueError(f"{self}: the profile is zero or not finite; a limit must be positive")
        self._quantity = "peak gain over profile"
        self._why_infinite = " (at a zero of the profile, or as that rolls off: give it a floor)"
        return limit

    @property
    def _profile(self) -> ct.LTI | None:
        return self._limit if isinstance(self._limit, ct.LTI) else None

    @property
    def _objective(self) -> str | None:
        return "hinf" if self._is_whole and self._profile is None else None

    def _check(self, network: Network, nstates: int) -> None:
        inputs, outputs = self._positions(network)
        require_few(nstates, len(inputs), len(outputs), "inputs= and outputs=")
        profile = self._profile
        if profile is None or profile.isctime():
            return
        if not network.dt or (profile.dt is not True and network.dt != profile.dt):
            raise ValueError(
                f"the profile has dt={profile.dt}, but the plant dt={network.dt}; give it in "
                "continuous time, which serves any plant"
            )

    def _white_noise(self, scenario: Scenario) -> Channel | None:
        profile = self._profile
        rolls_off = profile is not None and len(profile.zeros()) < len(profile.poles())
        return self._channel(scenario) if rolls_off else None

    def _cost(self, scenario: Scenario, resources: Resources, soft: bool) -> Cost:
        return peak(scenario, self._channel(scenario, soft), resources, Measure(self._limit))

    def _judge(self, bench: Bench) -> Judgement:
        loop, profile = bench.loop(*self._signals(bench.network)), self._profile
        gain, bound, frequency, evidence = checked_peak(
            loop, bench.random, bench.bar, profile=profile
        )
        value = gain / self._limit if profile is None else gain
        return Judgement(self._quantity, value, gain, evidence, bound, frequency)
