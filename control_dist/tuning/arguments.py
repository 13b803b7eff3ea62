"""Reading each argument of a search. Errors name the argument, and the node or signal."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..controllers.groups import leaders
from ..linalg.ragged import Floats, Ints, Sparse
from ..network.network import Network, parts_of
from ..network.parts import Parts
from ..network.reading.arguments import SIGNAL_NOUNS, read_signal_values
from ..network.reading.graphs import read_graph_on
from ..network.reading.labelled import as_words, in_node_order, in_order, node_words
from .blocks.block import Block
from .goals.goal import Goal


def read_models(net: Any) -> list[Network]:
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


def read_goals(goals: Any, what: str) -> list[Goal]:
    """One goal or several."""
    several = isinstance(goals, Sequence) and not isinstance(goals, str)
    found = [] if goals is None else list(goals) if several else [goals]
    for goal in found:
        if not isinstance(goal, Goal):
            called = isinstance(goal, type) and issubclass(goal, Goal)
            raise TypeError(
                f"{what} must be a goal of cd.goals or a list of them, not {goal!r}"
                + (f"; call it, as in {goal.__name__}()" if called else "")
            )
    return found


@contextmanager
def naming(goal: Goal, model: int, count: int) -> Iterator[None]:
    """Put the goal, and the model if there are several, before any error in the block."""
    try:
        yield
    except (ValueError, TypeError) as error:
        kind = ValueError if isinstance(error, ValueError) else TypeError
        raise kind(f"{goal}{f' on model {model}' * (count > 1)}: {error}") from None


def read_seed(seed: Any) -> np.random.Generator:
    """The source of a search's random numbers."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(
            f"seed must be a whole number of at least 0, a Generator or None, not {seed!r}"
        ) from None


def plant_graph(models: list[Network]) -> tuple[Ints, Ints]:
    """The receiver and the sender of every link that a model has either way."""
    count = models[0].nnodes
    low, high = np.concatenate([parts_of(model).nodes.links.edges for model in models], axis=1)
    return np.divmod(np.unique(np.append(low * count + high, high * count + low)), count)


def read_integral(parts: Parts, integral: Any) -> Floats:
    weights = read_signal_values(parts, "y", 0 if integral is None else integral, "integral")
    if (weights < 0).any():
        k = weights.argmin()
        raise ValueError(
            f"integral is {weights[k]:g} for the measurement {parts.words('y')[k]!r}; a weight "
            "must be at least 0"
        )
    return weights


def read_delay(parts: Parts, delay: Any) -> int | Sparse:
    """One number of samples, or a matrix of them."""
    if np.isscalar(delay) or delay is None:
        if not isinstance(delay, Integral) or isinstance(delay, bool) or int(delay) < 0:
            raise ValueError(
                f"delay must be a whole number of samples, at least 0, or a matrix of them, not "
                f"{delay!r}"
            )
        late = delay = int(delay)
    else:
        entries = sp.coo_array(read_graph_on(delay, "delay", len(parts.nodes), parts.names))
        if (wrong := (entries.data < 0) | (entries.data % 1 != 0) | (entries.data >= 2**31)).any():
            receiver, sender = (parts.describe(end[wrong.argmax()]) for end in entries.coords)
            raise ValueError(
                f"delay is {entries.data[wrong.argmax()]:g} for the link to {receiver} from "
                f"{sender}; it must be a whole number of samples, at least 0"
            )
        delay, late = sp.csr_array(entries, dtype=np.int64), int(entries.data.any())
    if late and not parts.nodes.discrete:
        raise ValueError(
            "delay counts samples, but the network is in continuous time; sample it first, with "
            "net.sample_locally(Ts)"
        )
    return delay


def read_blocks(parts: Parts, blocks: Any) -> tuple[list[Block], Ints]:
    """The distinct blocks, and which of them each node has, or −1."""
    own, count = parts.nodes.own, len(parts.nodes)
    if blocks is None:
        return [], np.full(count, -1)
    if isinstance(blocks, Block):  # a node without a sensor or an actuator has no place for one
        return [blocks], np.where(own["u"] * own["y"] > 0, 0, -1)
    words = node_words(parts.names, count)
    each = in_order(blocks, words, "blocks", "node", ...) if isinstance(blocks, Mapping) else blocks
    each = in_node_order(each, parts.names, count, "blocks")
    if isinstance(each, str) or not isinstance(each, Sequence | np.ndarray):
        raise TypeError(
            f"blocks must be a block such as cd.blocks.PID(), or a list or dict, not {blocks!r}"
        )
    if len(each) != count:
        raise ValueError(f"blocks has {len(each)} items, but needs one for each of {count} nodes")
    distinct: dict[Any, tuple[int, Block]] = {}
    which = np.full(count, -1)
    for node, block in enumerate(each):
        if isinstance(block, Block):
            which[node] = distinct.setdefault(block._key, (len(distinct), block))[0]
        elif block is not None and block is not ...:
            raise TypeError(
                f"blocks has {block!r} for {parts.describe(node)}; give a block of cd.blocks, or "
                "None to leave the node free"
            )
    return [block for _, block in distinct.values()], which


def read_groups(parts: Parts, groups: Any) -> tuple[str, ...]:
    """The label of each node's group."""
    count = len(parts.nodes)
    if isinstance(groups, str) and groups == "all":
        return count * ("all",)
    labels = in_node_order(groups, parts.names, count, "groups")
    if isinstance(labels, str) or not np.iterable(labels) or len(labels := list(labels)) != count:
        raise ValueError(f"groups must be 'all', or a label for each of the {count} nodes")
    return as_words(labels)


def require_alike(
    parts: Parts, labels: Sequence[str], group: Ints, traits: dict[str, Ints]
) -> None:
    """Raise ValueError where the nodes of a group differ in one of these `traits`."""
    leader = leaders(group)[group]
    for trait, values in traits.items():
        if (odd := values != values[leader]).any():
            node, other = int(odd.argmax()), leader[odd.argmax()]
            counts = f", {values[node]} and {values[other]}" * trait.startswith("number")
            raise ValueError(
                f"{parts.describe(node)} and {parts.describe(other)} are both in the group "
                f"{labels[node]!r}, but differ in their {trait}{counts}; give them different "
                "labels in groups"
            )
