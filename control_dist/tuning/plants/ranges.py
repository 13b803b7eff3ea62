"""A plant whose parameters lie in ranges, of which the search sees the worst cases so far.

Each check looks for values at which a goal is worse than the search believes, and the search adds
those (Apkarian, Dao and Noll, 2015). When there are none, it tries to prove stability.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from ..._errors import SynthesisError
from ...controllers.robustness import Robustness
from ...linalg.ragged import Floats
from ...network.network import Network
from ...ranges.plant import Uncertain
from ...ranges.survey import Survey
from ..goals.goal import Judgement
from ..judging import survives
from .plant import Findings, FiniteModel, Inspection, Plant, bench_of

Point: TypeAlias = tuple[float, ...]

# A point joins the search only if a goal is worse there by this factor than at the search's own.
# Less than that is made up for by aiming lower.
_WORSE = 1.002
# For each goal, so many points may join at a time, if they miss by this share of the worst.
_MOST_ADDED = 3
_NEARLY_WORST = 0.8


class RangePlant(Plant):
    """The plants of `uncertain`. Each is of the kind that `plant_of` makes of its network.

    Goals may choose the nominal one by the `nominal_names`.
    """

    has_ranges = True
    open_ended = True
    portable = False  # A function that is defined in a notebook cannot be pickled.

    def __init__(
        self,
        uncertain: Uncertain,
        number: int,
        name: int | str,
        nominal_names: tuple[str, ...],
        plant_of: Callable[[Network, int, int | str], Plant],
    ) -> None:
        super().__init__(uncertain.nominal, number, name)
        self.uncertain = uncertain.cached()
        self.range_names = self.names
        self.names += nominal_names
        self.centre = _point(uncertain.centre)
        self._number = number
        self._plant_of = plant_of

    def at(self, point: Point) -> Plant:
        """The plant at one point."""
        plant = self._plant_of(self.uncertain.at(np.array(point)), self._number, self.name)
        plant.names = self.names if point == self.centre else self.range_names
        return plant

    def models(self) -> list[FiniteModel]:
        # With the nominal plant alone, the first search would often choose the wrong valley.
        points = dict.fromkeys([self.centre, *map(_point, self.uncertain.box())])
        return [m._replace(point=point) for point in points for m in self.at(point).models()]

    def check(self, inspection: Inspection, random: np.random.Generator) -> Findings:
        return _RangeCheck(self, inspection, random).findings()


class _RangeCheck:
    """One check, in stages of rising cost. In a search, the first finding ends it."""

    def __init__(
        self, plant: RangePlant, inspection: Inspection, random: np.random.Generator
    ) -> None:
        self._plant = plant
        self._inspection = inspection
        self._seed = random.integers(2**62)
        self._goals = [k for k, g in enumerate(inspection.goals) if g._counts_on(plant.range_names)]
        # The models that the search has, by their points.
        self._active: dict[Point, tuple[FiniteModel, ...]] = {}
        for model in inspection.closer.get(plant.name) or plant.models():
            self._active[model.point] = (*self._active.get(model.point, ()), model)
        self._found: dict[Point, Findings] = {}
        self._values: dict[int, dict[Point, float]] = {goal: {} for goal in self._goals}
        self._wanted: dict[Point, None] = {}
        self._failing = plant.centre
        self._robustness = Robustness(0.0, math.inf, None, "searched", "the proof ran out of time")
        known = [np.array(point) for point in self._active]
        self._survey = Survey(plant.uncertain, inspection.K, random, known, inspection.deadline)

    def findings(self) -> Findings:
        for point in self._active:
            self._visit(point)
        for _ in self._stages():
            if self._inspection.going_on and (self._wanted or self._has_other_work()):
                return self._merged(unfinished=True)
        suspects = [np.array(point) for point, found in self._found.items() if not found.stable]
        self._robustness, unstable = self._survey.robustness(suspects)
        self._want(unstable)
        return self._merged(unfinished=False)

    def _stages(self) -> Iterator[None]:
        """Look further after each pause."""
        self._want(self._survey.unstable_point())
        yield
        for climbing in False, True:
            for goal in self._goals if self._is_stable() else ():
                self._survey.highest(partial(self._value, goal), climbing)
                self._consider(goal)
            yield
        if self._inspection.survive is not False and self._is_stable():
            found = self._survey.highest(self._loss, climbing=False)
            if found.value:
                self._failing = _point(found.point)
                self._want(found.point)
            yield

    def _has_other_work(self) -> bool:
        """Whether the search must first mend something at the points that it has."""
        if not self._is_stable() or any(self._found[point].wanted for point in self._active):
            return True
        hard = [goal for goal in self._goals if goal >= self._inspection.soft]
        return any(
            self._highest(goal, self._found) > self._inspection.levels[goal] for goal in hard
        )

    def _is_stable(self) -> bool:
        return all(found.stable for found in self._found.values())

    def _visit(self, point: Point) -> None:
        """Judge all goals at a point."""
        if point not in self._found:
            closer = {self._plant.name: self._active[point]} if point in self._active else {}
            self._found[point] = self._checked(point, replace(self._inspection, closer=closer))

    def _checked(self, point: Point, inspection: Inspection) -> Findings:
        inspection.bar.step("ranges")
        # With the same probes, estimates differ only as their plants do.
        return self._plant.at(point).check(inspection, np.random.default_rng(self._seed))

    def _value(self, goal: int, place: Floats) -> float:
        point = _point(place)
        if point not in self._values[goal]:
            self._values[goal][point] = self._judged_alone(goal, point)
        return self._values[goal][point]

    def _judged_alone(self, goal: int, point: Point) -> float:
        if point in self._found:
            return self._highest(goal, [point])
        alone = replace(self._inspection, goals=[self._inspection.goals[goal]], levels=())
        try:
            (judgement,) = self._checked(point, alone).judgements
        except SynthesisError:
            return math.inf
        return judgement.value if judgement else -math.inf

    def _loss(self, point: Floats) -> float:
        """Infinite if a failure leaves the loop unstable here, and otherwise zero."""
        model = self._plant.at(_point(point)).models()[0]
        bench = bench_of(model, self._inspection, np.random.default_rng(self._seed))
        return 0.0 if survives(bench, self._inspection.survive) else math.inf

    def _highest(self, goal: int, points: Iterable[Point]) -> float:
        judgements = (self._found[point].judgements[goal] for point in points)
        return max(judgement.value for judgement in judgements if judgement)

    def _consider(self, goal: int) -> None:
        """Keep a goal's worst point, and want those that the search is far from right about."""
        values = self._values[goal]
        worst = sorted(values, key=lambda point: -values[point])
        self._visit(worst[0])
        if not self._inspection.going_on:
            return
        known = max(self._inspection.levels[goal], _WORSE * self._highest(goal, self._active))
        least = known + _NEARLY_WORST * (values[worst[0]] - known)
        box = self._plant.uncertain.box()
        added: list[Floats] = []
        for point in map(np.array, worst):
            value = values[_point(point)]
            if len(added) == _MOST_ADDED or not (value > known and value >= least):
                break
            # The steps of one climb would all tell the search the same.
            if all((abs(point - other) > box.radius).any() for other in added):
                added.append(point)
                self._want(point)

    def _want(self, place: Floats | None) -> None:
        if place is not None:
            point = _point(place)
            self._visit(point)
            if point not in self._active:
                self._wanted[point] = None

    def _merged(self, unfinished: bool) -> Findings:
        """The worst that was found of each goal, with where."""
        judgements: list[Judgement | None] = list(self._found[self._plant.centre].judgements)
        worst = {}
        for goal in self._goals:
            point = max(self._found, key=lambda each: self._highest(goal, [each]))
            judgements[goal] = self._found[point].judgements[goal]
            worst[goal] = self._plant.uncertain.values(np.array(point))
        return Findings(
            judgements,
            self._is_stable() and self._robustness.upper > 1,
            self._found[self._failing].model,
            self._models(),
            closer=True,
            worst=worst,
            robustness=self._robustness,
            unfinished=unfinished and time.monotonic() < self._inspection.deadline,
        )

    def _models(self) -> tuple[FiniteModel, ...]:
        """All that the search should have from now on, or none if it has just those."""
        if not (self._wanted or any(self._found[point].wanted for point in self._active)):
            return ()
        models = []
        for point in *self._active, *self._wanted:
            own = self._found[point].wanted or self._active.get(point)
            models += [m._replace(point=point) for m in own or self._plant.at(point).models()]
        return tuple(models)


def _point(values: Floats) -> Point:
    return tuple(values.tolist())
