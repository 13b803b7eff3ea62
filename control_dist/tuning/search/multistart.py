"""Multi-start with successive halving: every start gets some steps, and the best get more.

Runs are independent, and are read in their order. So an executor changes when they are made, and
not which of them count.
"""

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from itertools import chain, count, islice
from typing import NamedTuple

import numpy as np

from ...optimise.problem import Stop
from .budget import Budget
from .run import Orders, Run, Start, evaluated, run, run_elsewhere
from .settings import SETTINGS
from .stabilisation import discounted
from .structure import Structure

Draw = Callable[[Start, np.random.Generator], Start]


class Candidates(NamedTuple):
    """The `starts` that come first, and how to `draw` others around one of those.

    Each of the `ladders` is walked for as long as it gets better, and gives its best as a start.
    The `reversed_ladders` are for when no start is stable. The `idle` start does nothing: small
    gains are a poor start, so it is only there to be beaten.
    """

    starts: Iterable[Start]
    draw: Draw | None = None
    ladders: Sequence[Iterable[Start]] = ()
    reversed_ladders: Sequence[Iterable[Start]] = ()
    idle: Start | None = None


class Multistart:
    """One choice among starts. `wanted` is their number, if the user has given it.

    `on_screened` is shown a stable start before any run, or None if there is none.
    """

    def __init__(
        self,
        name: str,
        budget: Budget,
        seed: int,
        wanted: int | None = None,
        rough: bool = False,
        executor: Executor | None = None,
    ) -> None:
        self._name = name
        self._budget = budget
        self._seed = seed
        self._wanted = wanted
        self._rough = rough
        self._executor = executor
        self._random = np.random.default_rng(seed)
        self._screenings = 0

    def runs(
        self, candidates: Candidates, on_screened: Callable[[Start | None], None]
    ) -> list[Run]:
        """The run of each start, the best first."""
        starts = self._screened(candidates)
        if not starts:
            return []
        on_screened(None if starts[0].unstable else starts[0])
        structure = starts[0].structure
        entrants: Iterable[Start] = starts
        least = sum(not each.unstable for each in starts)
        if candidates.draw and (self._wanted or not structure.is_plain):
            drawn = self._drawn(starts, candidates.draw)
            entrants = chain(starts, drawn)
            # Variants of one design end alike, so their agreement says little. Ladders differ,
            # unless the user has given the block's start.
            if len(starts) == 1 if candidates.ladders else len(starts) > 1:
                entrants = chain(starts[:2], islice(drawn, SETTINGS.least_drawn), starts[2:], drawn)
                least = 2 + SETTINGS.least_drawn
        elif len(starts) == 1:
            self._wanted = 1
        runs = self._heats(structure, entrants, least)
        agreed = _agreeing([each for _, each in runs]) >= SETTINGS.agreeing
        if not (structure.is_plain or agreed) and len(runs) > 1:
            self._resume(runs, SETTINGS.finalists, SETTINGS.heats[1])
        self._resume(runs, 1, math.inf)
        if candidates.idle and self._rank(candidates.idle) < runs[0][1].rank:
            runs[-1] = candidates.idle, self._run(candidates.idle, "idle", (0, 0), math.inf)
        return sorted((each for _, each in runs), key=lambda each: each.rank)

    def _rank(self, start: Start) -> tuple[float, ...]:
        """The rank of a run that took no step."""
        self._screenings += 1
        at = evaluated(start, self._random, gradient=False)
        return (True, math.inf) if at is None else (False, 0.0, *at.merit.rank)

    def _screened(self, candidates: Candidates) -> list[Start]:
        """The distinct starts, the most promising first."""
        starts: list[Start] = []
        for start in candidates.starts:
            if not any(_same(start, other) for other in starts):
                starts.append(start)
            if self._budget.spent():
                break
        if len(starts) == 1 and not candidates.ladders:
            return starts
        ranked: list[tuple[tuple, Start]] = []
        screening = self._budget.share(SETTINGS.time_share / 2)
        for start in starts:
            ranked.append((self._rank(start), start))
            # On a large network one evaluation can take seconds, which the run needs.
            if screening.spent():
                break
        ranked += self._best_rungs(candidates.ladders)
        if all(rank[0] for rank, _ in ranked):
            ranked += self._best_rungs(candidates.reversed_ladders)
        for k, (rank, start) in enumerate(ranked):
            if rank[0] and len(ranked) > 1 and not screening.spent():
                problem, x = start.structure.problem(start.x, stabilising=True)
                discount = discounted(problem, x, math.inf, self._random)[1]
                ranked[k] = (True, discount), start._replace(unstable=discount > 0)
        return [start for _, start in sorted(ranked, key=lambda pair: pair[0])]

    def _best_rungs(self, ladders: Sequence[Iterable[Start]]) -> list[tuple[tuple, Start]]:
        """The best rung of each ladder that has a stable one, with its rank."""
        found: list[tuple[tuple, Start]] = []
        for ladder in ladders:
            best = None
            for start in ladder:
                work = self._screenings * start.structure.size
                allowed = SETTINGS.work if found or best else SETTINGS.rescue_work
                if self._screenings > SETTINGS.least_rungs and work > allowed:
                    break
                rank = self._rank(start)
                if best and not rank < best[0]:
                    break
                best = None if rank[0] else (rank, start)
                if self._budget.spent():
                    break
            if best and not any(_same(best[1], other) for _, other in found):
                found.append(best)
        return found

    def _drawn(self, starts: list[Start], draw: Draw) -> Iterator[Start]:
        """Random starts around the stable ones in turn. Stable ones are preferred."""
        stable = [start for start in starts if not start.unstable]
        for number in count():
            random = np.random.default_rng([self._seed, 1, number])
            around = (stable or starts)[number % len(stable or starts)]
            for _ in range(SETTINGS.redraws if stable else 0):
                start = draw(around, random)
                if evaluated(start, random, gradient=False):
                    break
            else:
                start = draw(around, random)
            yield start

    def _heats(
        self, structure: Structure, entrants: Iterable[Start], least: int
    ) -> list[tuple[Start, Run]]:
        """A short run from each start in turn, at `least` so many, while another may pay."""
        size = structure.size * (1 if structure.is_smooth else SETTINGS.worst_case)
        steps = SETTINGS.heats[0]
        affordable = self._wanted or int(SETTINGS.work / (size * steps))
        alone = affordable <= 1
        budget = self._budget if alone else self._budget.share(SETTINGS.time_share)
        orders = (
            self._orders(f"start {k + 1}", (2, k), math.inf if alone else steps, budget)
            for k in range(self._wanted or SETTINGS.most_starts)
        )
        runs: list[tuple[Start, Run]] = []
        with closing(self._in_order(zip(orders, entrants, strict=False), affordable)) as results:
            for result in results:
                runs.append(result)
                stable = [each for _, each in runs if each.stop]
                work = size * sum(each.effort for _, each in runs)
                if (budget if stable else self._budget).spent():
                    break
                if self._wanted:
                    continue
                if (alone and stable) or work > (SETTINGS.work if stable else SETTINGS.rescue_work):
                    break
                if len(runs) >= least and _agreeing(stable) >= SETTINGS.agreeing:
                    break
        return sorted(runs, key=lambda pair: pair[1].rank)

    def _in_order(
        self, jobs: Iterator[tuple[Orders, Start]], ahead: int
    ) -> Generator[tuple[Start, Run], None, None]:
        """Each job's run. An executor is given so many at a time."""
        if self._executor is None:
            for orders, start in jobs:
                yield start, run(start, orders)
            return
        while batch := list(islice(jobs, max(ahead, 1))):
            futures = []
            for orders, (structure, x, safeguards, unstable) in batch:
                shape = structure.active, structure.draft, structure.loop_free
                point = x, safeguards, unstable
                futures.append(self._executor.submit(run_elsewhere, shape, point, orders))
            try:
                for (orders, start), future in zip(batch, futures, strict=True):
                    yield start, future.result()
                    self._budget.tally.bar.step(orders.name)
            except KeyboardInterrupt:
                self._budget.tally.interrupted = True
                return
            finally:
                for future in futures:
                    future.cancel()

    def _resume(self, runs: list[tuple[Start, Run]], most: int, steps: float) -> None:
        """Give more steps to so many of the best runs, if they were cut short and may yet win."""
        budget = self._budget.share(SETTINGS.time_share) if most > 1 else self._budget
        for k, (start, last) in enumerate(runs[:most]):
            behind = last.best.merit.soft - runs[0][1].best.merit.soft
            if last.stop is not Stop.SPENT or behind > SETTINGS.promising or budget.spent():
                continue
            form = start.structure.parametrisation
            x = form.with_values(last.best.x, last.best.parametrisation.values(last.best.x))
            start = Start(start.structure, x, last.safeguards)
            name = f"finalist {k + 1}" if most > 1 else "the best start"
            further = self._run(start, name, (3, most, k), steps, budget)
            if further.stop:
                further.earlier.extend([last.best, *last.earlier[-1:]])
                runs[k] = start, further
        runs.sort(key=lambda pair: pair[1].rank)

    def _orders(self, name: str, key: tuple[int, ...], steps: float, budget: Budget) -> Orders:
        seed = self._seed, *key
        return Orders(f"{self._name}, {name}", seed, budget, self._budget, steps, self._rough)

    def _run(
        self,
        start: Start,
        name: str,
        key: tuple[int, ...],
        steps: float,
        budget: Budget | None = None,
    ) -> Run:
        return run(start, self._orders(name, key, steps, budget or self._budget))


def _same(start: Start, other: Start) -> bool:
    return start.structure is other.structure and np.array_equal(start.x, other.x)


def _agreeing(runs: list[Run]) -> int:
    """How many have met the hard goals at about the best value."""
    values = [each.best.merit.soft for each in runs if each.best.merit.feasible]
    return sum(value < min(values) + SETTINGS.same for value in values)
