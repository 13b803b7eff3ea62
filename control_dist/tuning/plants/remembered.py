"""A plant whose matrices only stand for its dead times, or for a continuous network."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._errors import SynthesisError
from ...network.network import Network, parts_of
from ...network.origin.finite import closer_models, finite_model
from ...network.origin.record import origin_of
from ...norms.drift import network_drift
from ...norms.given import agree, as_given, interfering, tolerance_for
from ..goals.goal import Bench, Goal, Judgement
from ..goals.step import Step
from ..judging import judged
from .plant import (
    Findings,
    FiniteModel,
    Inspection,
    Plant,
    bench_of,
    checked_on,
    pictured,
    with_picture,
)

Judge = Callable[[FiniteModel], Findings]

# Within this share a model has the exact peak.
_SAME_PEAK = 1e-5


class RememberedPlant(Plant):
    """Goals are judged with the exact dead times and the exact sampling.

    Where the search's model gives other values, a closer one takes its place. The user still has
    the network's own matrices, so a bound covers both, and the loop must be stable on both. If
    sampling has distorted the network, only a bound is worth that price.
    """

    open_ended = True

    @property
    def _is_distorted(self) -> bool:
        sampling = origin_of(self.network).sampling
        return sampling is not None and sampling.distorted

    @cached_property
    def _first(self) -> FiniteModel:
        """The network's own matrices are the cheapest to search on, unless they would mislead."""
        return self._finite(finite_model(self.network)) if self._is_distorted else self.model

    def models(self) -> list[FiniteModel]:
        return [self._first]

    def check(self, inspection: Inspection, random: np.random.Generator) -> Findings:
        seed = random.integers(2**62)

        def judge(model: FiniteModel, known: Mapping[int, Judgement] = {}) -> Findings:
            # With the same probes, estimates differ only as their models do.
            return checked_on(model, inspection, np.random.default_rng(seed), known)

        own = judge(self.model)
        bench = self._exact_bench(inspection) if own.stable else None
        counted = {k: goal for k, goal in enumerate(inspection.goals) if own.judgements[k]}
        peaks = _exact_peaks(counted, bench) if bench and interfering(self.network) else {}
        transients = _exact_transients(counted, bench) if bench else {}

        def corrected(network: Network) -> Findings:
            found = judge(self._finite(network), transients)
            each = enumerate(found.judgements)
            return found._replace(judgements=[_with_peak(j, peaks.get(k)) for k, j in each])

        try:
            given = as_given(self.network, [inspection.K], corrected, _figures)
        except SynthesisError:
            if not inspection.levels:
                raise
            # A search may have other designs, which can be checked.
            unknown = [each and Judgement(each.quantity) for each in own.judgements]
            return Findings(unknown, False, self.model)

        judgements = [
            exact._replace(bound=max(exact.bound, modelled.bound)) if exact and modelled else None
            for exact, modelled in zip(given.judgements, own.judgements, strict=True)
        ]
        for k, goal in counted.items():
            # Approximants give the ISE well, but would ring in its picture.
            if bench and given.stable and isinstance(goal, Step) and (found := judgements[k]):
                judgements[k] = with_picture(found, goal, bench)
        own_counts = not self._is_distorted or any(goal._objective for goal in inspection.goals)
        fails_on_own = given.stable and own_counts and not own.stable
        wanted: tuple[FiniteModel, ...] = ()
        if inspection.levels:
            searched, *others = inspection.closer.get(self.name, (self._first,))
            if self._misleads(searched, given, own, judge):
                closer = self._closest(searched, given, judge, bool(transients))
                wanted = (closer, *others) * (closer is not searched)
            if not wanted and fails_on_own and not others:
                wanted = searched, self.model
        model = self.model if fails_on_own else given.model
        return Findings(judgements, given.stable and not fails_on_own, model, wanted, closer=True)

    def _finite(self, network: Network) -> FiniteModel:
        return FiniteModel(network, network_drift(parts_of(network)), self.names)

    def _exact_bench(self, inspection: Inspection) -> Bench | None:
        """The controller on the plant's own dead times, if it has continuous ones."""
        lines = origin_of(self.network).dead_times
        if not (lines and self.network.isctime()):
            return None
        return replace(bench_of(self.model, inspection, np.random.default_rng(0)), dead_times=lines)

    def _misleads(
        self, searched: FiniteModel, given: Findings, own: Findings, judge: Judge
    ) -> bool:
        """Whether the search's model gives other values than the plant as it was given."""
        if origin_of(searched.network):  # Only the network's own model remembers anything.
            return not self._agree(own, given)
        is_cruder = searched.network.nstates < given.model.network.nstates
        return is_cruder and not self._agree(judge(searched), given)

    def _agree(self, first: Findings, second: Findings) -> bool:
        return agree(_figures(first), _figures(second), tolerance_for(self.network))

    def _closest(
        self, searched: FiniteModel, given: Findings, judge: Judge, may_ring: bool
    ) -> FiniteModel:
        """The smallest closer model that shows what the check found, for a quicker search.

        If approximants `may_ring`, none need do so, and a higher order can be further off.
        """
        tried = [judge(searched)] if may_ring else []
        for network in closer_models(self.network):
            if network.nstates >= given.model.network.nstates:
                break
            if network.nstates > searched.network.nstates:
                tried.append(judge(self._finite(network)))
                if self._agree(tried[-1], given):
                    return tried[-1].model
        if not may_ring:
            return given.model
        tried.append(judge(given.model))
        return min(reversed(tried), key=lambda found: _error(found, given)).model


def _exact_peaks(goals: Mapping[int, Goal], bench: Bench) -> dict[int, Judgement]:
    """By the goals' numbers, the peaks with the exact phases of several dead times."""
    return {k: judged(goal, bench) for k, goal in goals.items() if goal._is_peak}


def _exact_transients(goals: Mapping[int, Goal], bench: Bench) -> dict[int, Judgement]:
    """By the goals' numbers, the responses in time that were followed without approximants."""
    found = {k: pictured(goal, bench) for k, goal in goals.items() if goal._is_transient}
    return {k: j for k, j in found.items() if j.value < math.inf and j.evidence == "computed"}


def _error(found: Findings, given: Findings) -> float:
    """The largest difference of two figures, as a share of the given one or of its limit."""
    each = zip(_figures(found), _figures(given), strict=True)
    errors = [abs(own - exact) / max(exact, 1) for own, exact in each if own != exact]
    return max((math.inf if math.isnan(error) else error for error in errors), default=0.0)


def _with_peak(modelled: Judgement | None, exact: Judgement | None) -> Judgement | None:
    """The exact peak, if there is one and the model has shown that it is finite."""
    if not (modelled and exact and max(modelled.value, exact.value) < math.inf):
        return modelled
    if agree(modelled.value, exact.value, _SAME_PEAK):
        return modelled
    # The search's model has no such peak, so the frequency would tell it nothing.
    return exact._replace(frequency=math.nan, picture=modelled.picture)


def _figures(findings: Findings) -> list[float]:
    return [findings.stable, *(each.value for each in findings.judgements if each)]
