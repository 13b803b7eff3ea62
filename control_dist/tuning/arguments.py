"""Reading each argument of a search. Errors name the argument, and the node or signal."""

import math
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..controllers.groups import leaders
from ..linalg.ragged import Floats, Ints, Sparse
from ..network.network import Network
from ..network.origin.finite import default_graph
from ..network.parts import Parts
from ..network.reading.arguments import read_signal_values
from ..network.reading.graphs import read_graph_on
from ..network.reading.labelled import as_words, in_node_order
from .goals.goal import Goal

# How Python, NumPy and pandas spell an empty cell.
_MISSING = {"None", "nan", "<NA>", "NaT", "--"}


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
def naming(goal: Goal, model: int | str, count: int) -> Iterator[None]:
    """Put the goal, and the model if there are several, before any error in the block."""
    try:
        yield
    except (ValueError, TypeError) as error:
        kind = ValueError if isinstance(error, ValueError) else TypeError
        raise kind(f"{goal}{f' on model {model!r}' * (count > 1)}: {error}") from None


def read_seed(seed: Any) -> np.random.Generator:
    """The source of a search's random numbers."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(
            f"seed must be a whole number of at least 0, a Generator or None, not {seed!r}"
        ) from None


def read_deadlines(time_limit: Any) -> tuple[float, float]:
    """When a call that begins now must stop searching, and when it should end its check."""
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        raise ValueError(f"time_limit must be None or at least 0 seconds, not {time_limit!r}")
    now = time.monotonic()
    seconds = math.inf if time_limit is None else float(time_limit)
    return now + seconds, now + 1.15 * seconds + 1


def read_starts(starts: Any) -> int | None:
    """How many starts to try, or None to leave that to the search."""
    whole = isinstance(starts, Integral) and not isinstance(starts, bool)
    if starts is not None and not (whole and starts >= 1):
        raise ValueError(f"starts must be None or a whole number of at least 1, not {starts!r}")
    return None if starts is None else int(starts)


def read_executor(executor: Any) -> Executor | None:
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}; for "
            "a Dask client, give client.get_executor()"
        )
    return executor


def read_survive(survive: Any) -> str | bool | None:
    """A kind of failure, or False to promise nothing, or None for the default."""
    if survive is None or survive is False:
        return survive
    if not isinstance(survive, str) or survive not in ("links", "nodes"):
        raise ValueError(f"survive must be 'links' or 'nodes', None or False, not {survive!r}")
    return survive


def plant_graph(models: Sequence[Network]) -> tuple[Ints, Ints]:
    """The receiver and the sender of every link that a model has either way."""
    count = models[0].nnodes
    ends = np.hstack([default_graph(model).nonzero() for model in models]).astype(np.int64)
    return np.divmod(np.unique(ends * count + ends[::-1]), count)


def read_integral(parts: Parts, integral: Any) -> Floats:
    weights = read_signal_values(parts, "y", 0 if integral is None else integral, "integral")
    if isinstance(integral, Real):
        # No control can hold a measured set-point or disturbance at zero.
        weights = np.where(np.isin(parts.words("y"), parts.words("d")), 0, weights)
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


def read_diffusive(diffusive: Any) -> bool:
    if not isinstance(diffusive, bool | np.bool_):
        raise ValueError(f"diffusive must be True or False, not {diffusive!r}")
    return bool(diffusive)


def read_groups(parts: Parts, groups: Any) -> tuple[str, ...]:
    """The label of each node's group."""
    count = len(parts.nodes)
    if isinstance(groups, str) and groups == "all":
        return count * ("all",)
    labels = in_node_order(groups, parts.names, count, "groups")
    if isinstance(labels, str) or not np.iterable(labels) or len(labels := list(labels)) != count:
        raise ValueError(f"groups must be 'all', or a label for each of the {count} nodes")
    words = as_words(labels)
    for node, (label, word) in enumerate(zip(labels, words, strict=True)):
        if not word.strip() or (not isinstance(label, str) and word in _MISSING):
            raise ValueError(
                f"groups has no label for {parts.describe(node)}, but {label!r}; give a node that "
                "shares its controller with none a label of its own"
            )
    return words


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
