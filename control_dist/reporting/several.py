"""Judging controllers on several models, or on ranges, of which a table shows the worst."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._errors import SynthesisError
from .._progress import progress_bar
from .._table import printable
from ..controllers.robustness import Values, spell_values
from ..linalg.ragged import Floats
from ..network.reading.labelled import named_models
from ..ranges.plant import Uncertain

Result = TypeVar("Result")

_MOST_CLIMBED = 2  # Of the rows, for each kind of figure.


class Case(NamedTuple, Generic[Result]):
    """The `result` on one `model`, at the `values` in its ranges if it has any."""

    model: int | str
    values: Values | None
    result: Result


def cases_of(
    net: Any,
    controllers: Sequence[Any],
    judge: Callable[[Any], Result],
    badness: Callable[[Result], ArrayLike],
) -> list[Case[Result]]:
    """What `judge` gives on each model, and at each point that was tried in a model's ranges.

    `badness` has a row for each kind of figure whose highest values are searched for. The first
    case of a model is its nominal one.
    """
    named = named_models(net)
    cases = []
    for name, model in named.items():
        where = f"model {name!r}" * (len(named) > 1)
        if isinstance(model, Uncertain):
            found = _searched(model.cached(), controllers, judge, badness, where)
            cases += [Case(name, values, result) for values, result in found]
        else:
            cases.append(Case(name, None, _judged(judge, model, where)))
    return cases


def places(cases: Sequence[Case[Any]], worst: Sequence[Case[Any]]) -> dict[str, list[str]]:
    """The columns that tell each row's worst case, by their headings. One plant needs none."""
    columns = {}
    if len({case.model for case in cases}) > 1:
        columns["model"] = [printable(str(case.model)) for case in worst]
    if any(case.values for case in cases):
        spelled = (spell_values(case.values) if case.values else "-" for case in worst)
        columns["worst (searched)"] = list(map(printable, spelled))
    return columns


def _judged(judge: Callable[[Any], Result], model: Any, where: str) -> Result:
    try:
        return judge(model)
    except (ValueError, SynthesisError) as error:
        if where:
            error.args = (f"{where}: {error}",)
        raise


def _searched(
    plant: Uncertain,
    controllers: Sequence[Any],
    judge: Callable[[Any], Result],
    badness: Callable[[Result], ArrayLike],
    where: str,
) -> list[tuple[Values, Result]]:
    # The proof is loaded only for those who have ranges.
    from ..ranges.survey import Survey

    found: dict[bytes, tuple[Values, Result]] = {}

    def figures(point: Floats) -> Floats:
        if point.tobytes() not in found:
            bar.step("ranges")
            values = plant.values(point)
            place = f"{where} at {spell_values(values)}".strip()
            found[point.tobytes()] = values, _judged(judge, plant.at(point), place)
        table = np.atleast_2d(np.asarray(badness(found[point.tobytes()][1]), float))
        # What is infinite anywhere needs no search, and must not end that of the others.
        return np.where(np.isfinite(table), table, -math.inf)

    def figure(kind: int, row: int, point: Floats) -> float:
        return float(figures(point)[kind, row])

    with progress_bar("Ranges", None) as bar:
        figures(plant.centre)
        surveys = [Survey(plant, K, np.random.default_rng(0)) for K in controllers]
        for survey in surveys:
            unstable = survey.unstable_point()
            unstable = survey.robustness()[1] if unstable is None else unstable
            if unstable is not None:
                figures(unstable)
        highest = np.max([figures(point) for point in surveys[0].points], axis=0)
        for kind, own in enumerate(highest):
            for row in np.argsort(-own, kind="stable")[:_MOST_CLIMBED]:
                surveys[0].highest(partial(figure, kind, row))
    return list(found.values())
