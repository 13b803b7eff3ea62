"""A plant whose matrices only stand for its dead times, or for a continuous network."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._errors import SynthesisError
from ...network.network import Network, parts_of
from ...network.origin.finite import closer_models, finite_model
from ...network.origin.record import origin_of
from ...norms.drift import network_drift
from ...norms.given import agree, as_given, tolerance_for
from ..goals.goal import Judgement
from .plant import Findings, FiniteModel, Inspection, Plant, checked_on

Judge = Callable[[FiniteModel], Findings]


class RememberedPlant(Plant):
    """Goals are judged with the exact dead times and the exact sampling.

    Where the search's model gives other values, a closer one takes its place. The user still has
    the network's own matrices, so the loop must be stable on those too, and a bound covers both.
    """

    open_ended = True

    @cached_property
    def _first(self) -> FiniteModel:
        """The network's own matrices are the cheapest to search on, unless they would mislead."""
        sampling = origin_of(self.network).sampling
        if sampling is not None and sampling.distorted:
            return self._finite(finite_model(self.network))
        return self.model

    def models(self) -> list[FiniteModel]:
        return [self._first]

    def check(self, inspection: Inspection, random: np.random.Generator) -> Findings:
        seed = random.integers(2**62)

        def judge(model: FiniteModel) -> Findings:
            # With the same probes, estimates differ only as their models do.
            return checked_on(model, inspection, np.random.default_rng(seed))

        own = judge(self.model)
        try:
            given = as_given(
                self.network, [inspection.K], lambda each: judge(self._finite(each)), _figures
            )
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
        wanted: tuple[FiniteModel, ...] = ()
        if inspection.levels:
            searched = inspection.closer.get(self.name, (self._first,))
            wanted = self._wanted(searched, given, own, judge)
        model = self.model if given.stable and not own.stable else given.model
        return Findings(judgements, given.stable and own.stable, model, wanted, closer=True)

    def _finite(self, network: Network) -> FiniteModel:
        return FiniteModel(network, network_drift(parts_of(network)), self.names)

    def _wanted(
        self, searched: tuple[FiniteModel, ...], given: Findings, own: Findings, judge: Judge
    ) -> tuple[FiniteModel, ...]:
        """The models that should replace those `searched`, whose first is the closest."""
        closest, *others = searched
        tolerance = tolerance_for(self.network)
        is_own = bool(origin_of(closest.network))  # A closer model remembers nothing.
        if is_own or closest.network.nstates < given.model.network.nstates:
            believed = own if is_own else judge(closest)
            if not agree(_figures(believed), _figures(given), tolerance):
                return self._least_that_agrees(closest, given, judge), *others
        if given.stable and not own.stable and not others:
            return closest, self.model
        return ()

    def _least_that_agrees(
        self, searched: FiniteModel, given: Findings, judge: Judge
    ) -> FiniteModel:
        """The smallest closer model that shows what the check found, for a quicker search."""
        for network in closer_models(self.network):
            if network.nstates >= given.model.network.nstates:
                break
            if network.nstates > searched.network.nstates:
                found = judge(self._finite(network))
                if agree(_figures(found), _figures(given), tolerance_for(self.network)):
                    return found.model
        return given.model


def _figures(findings: Findings) -> list[float]:
    return [findings.stable, *(each.value for each in findings.judgements if each)]
