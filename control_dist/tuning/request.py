"""The arguments of a search, checked and in one form."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from ..linalg.memory import require_memory
from ..linalg.ragged import Floats, Ints
from ..network.network import Network, parts_of
from ..network.nodes import Links
from ..network.parts import Parts
from ..network.reading.arguments import (
    SIGNAL_NOUNS,
    read_node_counts,
    read_pairs,
    read_signal_values,
    read_widths,
)
from .goals.goal import Goal
from .stages.budget import deadlines
from .start.given import Given

AUTOMATIC = -1
# The least that the descent's history, the metric and the sweeps take. The factors are checked once
# their size is known, and the tape makes do with what is left.
_BYTES_PER_ENTRY, _BYTES_PER_STATE = 1200, 4000


@dataclass(frozen=True, eq=False)
class TuningRequest:
    """`order` is `AUTOMATIC` where none was given, and `integral` is in the public order.

    A search from a `given` controller keeps its shape, and makes it `loop_free` if asked to.
    `deadlines` are those of the search and of its check.
    """

    models: list[Network]
    soft: list[Goal]
    links: Links
    order: Ints
    delay: int
    integral: Floats
    allow_drift: bool
    deadlines: tuple[float, float]
    random: np.random.Generator
    progress: bool | None
    given: Given | None = None
    loop_free: bool = False
    maxiter: int | None = None
    title: str = "Tuning"


def read_request(
    net: Any,
    soft: list[Goal],
    *,
    structure: str,
    links: Any = None,
    width: Any = 2,
    order: Any = None,
    delay: int = 0,
    integral: Any = None,
    allow_drift: bool = False,
    time_limit: float | None = None,
    seed: Any = 0,
    progress: bool | None = None,
) -> TuningRequest:
    """The request. Raises TypeError or ValueError, naming the argument that is wrong."""
    ends, random = deadlines(time_limit), _read_seed(seed)
    models = _read_models(net)
    parts = parts_of(models[0])
    if not isinstance(structure, str) or structure not in ("distributed", "decentralized"):
        raise ValueError(
            f"structure must be 'distributed' or 'decentralized', not {structure!r}; the "
            "centralized optimum comes from h2syn(net, structure='centralized')"
        )
    if structure == "decentralized" and links is not None:
        raise ValueError("links cannot be given with structure='decentralized', which has none")
    if not isinstance(delay, Integral) or isinstance(delay, bool) or int(delay) < 0:
        raise ValueError(f"delay must be a whole number of samples, at least 0, not {delay!r}")
    if delay and not parts.nodes.discrete:
        raise ValueError(
            "delay counts samples, but the network is in continuous time; sample it first, with "
            "net.sample_locally(Ts)"
        )
    count = len(parts.nodes)
    pairs = _plant_graph(models) if links is None else read_pairs(parts, links, "links")
    widths = read_widths(parts, width, *pairs, "width") * (structure == "distributed")
    request = TuningRequest(
        models,
        soft,
        Links(count, *pairs, widths),
        np.full(count, AUTOMATIC) if order is None else read_node_counts(parts, order, "order"),
        int(delay),
        _read_integral(parts, integral),
        allow_drift,
        ends,
        random,
        progress,
    )
    _require_memory(request, parts)
    return request


def _read_seed(seed: Any) -> np.random.Generator:
    """The source of a search's random numbers."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(
            f"seed must be a whole number of at least 0, a Generator or None, not {seed!r}"
        ) from None


def _read_models(net: Any) -> list[Network]:
    models = list(net) if isinstance(net, Sequence) and not isinstance(net, str) else [net]
    if not models:
        raise ValueError("net is an empty list; give at least one model")
    for model in models:
        if not isinstance(model, Network):
            raise TypeError(
                f"net must be a Network or a list of them, not {type(model).__name__}; "
                "partition(P, nmeas, ncon) makes one of a plant"
            )
    first = parts_of(models[0])
    for number, model in enumerate(models[1:], 1):
        if difference := _difference(parts_of(model), first):
            raise ValueError(
                f"model {number} does not match model 0: {difference}; one controller needs the "
                "same timebase, nodes, controls and measurements in every model"
            )
    return models


def _difference(model: Parts, first: Parts) -> str:
    """How a model differs from the first in what a controller must fit, if it does."""
    if (model.dt or 0) != (first.dt or 0):
        return f"it has dt={model.dt}, not dt={first.dt}"
    if len(model.nodes) != len(first.nodes):
        return f"it has {len(model.nodes)} nodes, not {len(first.nodes)}"
    if model.names and first.names and (node := _misplaced(model.names, first.names)) is not None:
        return f"it has {model.describe(node)} in the place of {first.describe(node)}"
    for kind in "uy":
        noun, own, expected = SIGNAL_NOUNS[kind], model.nodes.own[kind], first.nodes.own[kind]
        if (own != expected).any():
            node = int((own != expected).argmax())
            return f"{first.describe(node)} has {own[node]} {noun}s, not {expected[node]}"
        words, expected_words = model.words(kind), first.words(kind)
        moved = np.flatnonzero(model.owner(kind) != first.owner(kind))
        if (k := moved[0] if len(moved) else _misplaced(words, expected_words)) is not None:
            here, there = (parts.describe(parts.owner(kind)[k]) for parts in (model, first))
            return f"{noun} {k} is {words[k]!r} of {here}, not {expected_words[k]!r} of {there}"
    return ""


def _misplaced(labels: Sequence[str], expected: Sequence[str]) -> int | None:
    """The first label that is expected at another place. Unrelated labels match by position."""
    known = set(expected) - {""}
    pairs = enumerate(zip(labels, expected, strict=True))
    return next((k for k, (label, wanted) in pairs if label != wanted and label in known), None)


def _plant_graph(models: list[Network]) -> tuple[Ints, Ints]:
    """The receiver and the sender of every link that a model has either way."""
    count = models[0].nnodes
    low, high = np.concatenate([parts_of(model).nodes.links.edges for model in models], axis=1)
    return np.divmod(np.unique(np.append(low * count + high, high * count + low)), count)


def _read_integral(parts: Parts, integral: Any) -> Floats:
    weights = read_signal_values(parts, "y", 0 if integral is None else integral, "integral")
    if (weights < 0).any():
        k = weights.argmin()
        raise ValueError(
            f"integral is {weights[k]:g} for the measurement {parts.words('y')[k]!r}; a weight "
            "must be at least 0"
        )
    return weights


def _require_memory(request: TuningRequest, parts: Parts) -> None:
    own, links = parts.nodes.own, request.links
    order = np.minimum(request.order, parts.nodes.totals["x"])
    order = np.where(order == AUTOMATIC, np.clip(own["x"], 1, 8), order).astype(float)
    entries = (order + own["u"]) @ (order + links.received + own["y"])
    entries += links.sent @ (order + own["y"])
    states = parts.nodes.totals["x"] + order.sum() + request.delay * float(links.received.sum())
    require_memory(
        len(request.models) * (_BYTES_PER_ENTRY * entries + _BYTES_PER_STATE * states),
        "tuning this network",
        "use structure='decentralized', or fewer links, or a smaller width, order or delay",
    )
