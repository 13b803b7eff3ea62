"""Reading `net`: one plant, a list of them, or a dict by name."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ...network.network import Network, parts_of
from ...network.origin.record import origin_of
from ...network.parts import Parts
from ...network.reading.arguments import SIGNAL_NOUNS
from ...network.reading.labelled import listed, named_models
from ...ranges.plant import Uncertain
from ..goals.goal import Goal
from .plant import Plant
from .remembered import RememberedPlant

# What a user may give as `net`.
Models: TypeAlias = (
    Network | Uncertain | Sequence[Network | Uncertain] | Mapping[str, Network | Uncertain]
)


def read_plants(net: Any, any_size: bool = False) -> list[Plant]:
    """The plants, which one controller must fit. One law may fit networks of `any_size`."""
    named = named_models(net)
    # A model that the user has called so keeps the name to itself.
    nominal = () if "nominal" in named else ("nominal",)
    plants = [
        _range_plant(each, number, name, nominal)
        if isinstance(each, Uncertain)
        else _plant(each, number, name)
        for number, (name, each) in enumerate(named.items())
    ]
    first = parts_of(plants[0].network)
    for plant in plants[1:]:
        parts = parts_of(plant.network)
        difference = _difference(parts, first, any_size)
        hint = (
            ". With groups='all', tune takes any numbers of nodes, and replicate copies its result"
        )
        if difference:
            raise ValueError(
                f"model {plant.name!r} does not match model {plants[0].name!r}: {difference}; one "
                "controller needs the same timebase, nodes, controls and measurements in every "
                "model" + hint * (len(parts.nodes) != len(first.nodes) and not any_size)
            )
    return plants


def _range_plant(
    plants: Uncertain, number: int, name: int | str, nominal: tuple[str, ...]
) -> Plant:
    from .ranges import RangePlant  # The proof is loaded only for those who have ranges.

    return RangePlant(plants, number, name, nominal, _plant)


def _plant(given: Any, number: int, name: int | str) -> Plant:
    """The kind of plant that this is."""
    if not isinstance(given, Network):
        raise TypeError(
            "net must be a Network or from uncertain, or a list or dict of those, not "
            f"{type(given).__name__}; partition(P, nmeas, ncon) makes one of a plant"
        )
    kind = RememberedPlant if origin_of(given) else Plant
    return kind(given, number, name)


def require_known_models(goals: Sequence[Goal], plants: Sequence[Plant]) -> None:
    """Raise ValueError if a goal's `models` names one that is not there."""
    known: dict[Any, None] = dict.fromkeys(name for plant in plants for name in plant.names)
    for goal in goals:
        for name in goal._models or ():
            if name not in known:
                raise ValueError(f"{goal}: there is no model {name!r}; choose from {listed(known)}")


def _difference(model: Parts, first: Parts, any_size: bool) -> str:
    """How a model differs from the first in what a controller must fit, if it does."""
    if (model.dt or 0) != (first.dt or 0):
        return f"it has dt={model.dt}, not dt={first.dt}"
    if len(model.nodes) != len(first.nodes) and not any_size:
        return f"it has {len(model.nodes)} nodes, not {len(first.nodes)}"
    if len(model.nodes) != len(first.nodes):
        return _unlike_node(model, first)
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


def _unlike_node(model: Parts, first: Parts) -> str:
    """How a node of a model differs from the first model's first node, if one does."""
    for kind in "uy":
        own, expected = model.nodes.own[kind], first.nodes.own[kind][0]
        if (own != expected).any():
            node = int((own != expected).argmax())
            return f"{model.describe(node)} has {own[node]} {SIGNAL_NOUNS[kind]}s, not {expected}"
    return ""


def _misplaced(labels: Sequence[str], expected: Sequence[str]) -> int | None:
    """The first label that is expected at another place. Unrelated labels match by position."""
    known = set(expected) - {""}
    pairs = enumerate(zip(labels, expected, strict=True))
    return next((k for k, (label, wanted) in pairs if label != wanted and label in known), None)
