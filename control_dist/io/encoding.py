"""A network's parts as plain arrays and JSON, and back with every value checked."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..linalg.ragged import Floats, Ints
from ..network.labels import Labels, Numbered
from ..network.nodes import COLUMNS, ROWS, Links, Nodes
from ..network.parts import KINDS, Parts

Arrays = dict[str, NDArray[Any]]

# A prefix is repeated for every signal, so a long one could fill the memory.
_LONGEST_PREFIX = 256


class DamageError(ValueError):
    """What is being decoded does not describe a system."""


def encode(parts: Parts) -> tuple[dict[str, Any], Arrays]:
    """What JSON can hold of these parts, and the arrays."""
    nodes, links = parts.nodes, parts.nodes.links
    matrix = nodes.matrix.copy()
    matrix.sum_duplicates()
    integers = {
        "sizes": np.array([nodes.own[kind] for kind in KINDS]),
        "links": np.array([links.receiver, links.sender, links.width]),
        "indices": matrix.indices,
        "indptr": matrix.indptr,
        **{f"order_{kind}": parts.order[kind] for kind in KINDS},
    }
    arrays = {name: array.astype(np.int64) for name, array in integers.items()}
    header = {"dt": parts.dt, "labels": parts.labels, "node_names": parts.names}
    return header, arrays | {"data": matrix.data.astype(float)}


def require(condition: Any, fault: str) -> None:
    """Refuse what is being decoded unless `condition` holds."""
    if not condition:
        raise DamageError(fault)


def is_size(value: Any) -> bool:
    """Whether a JSON value is a finite number that is not negative."""
    return isinstance(value, int | float) and 0 <= value < 1e308


def is_count(value: Any) -> bool:
    """Whether a JSON value is a whole number that is neither negative nor absurdly large."""
    return type(value) is int and 0 <= value < 2**31


def reals(arrays: Arrays, name: str, shape: tuple[int, ...], finite: bool = True) -> Floats:
    """An array of float64."""
    require(name in arrays, f"the array {name!r} is missing")
    array = arrays[name]
    require(array.shape == shape and array.dtype == float, f"{name!r} has the wrong shape or type")
    require(not finite or np.isfinite(array).all(), f"{name!r} is not finite")
    return array


def whole(arrays: Arrays, name: str, shape: tuple[int | None, ...], most: int) -> Ints:
    """An array of whole numbers from 0 to `most`. A length of None is free."""
    require(name in arrays, f"the array {name!r} is missing")
    array = arrays[name]
    fits = array.ndim == len(shape) and all(
        wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
    )
    require(fits and array.dtype.kind in "iu", f"{name!r} has the wrong shape or type")
    require(not array.size or 0 <= array.min() <= array.max() <= most, f"{name!r} is out of range")
    return array.astype(np.int64)


def _decode_nodes(arrays: Arrays, discrete: bool) -> Nodes:
    # Every signal has an element in some array, so no size can exceed this.
    most = sum(array.size for array in arrays.values())
    sizes = whole(arrays, "sizes", (len(KINDS), None), most)
    count = sizes.shape[1]
    require(count, "it has no nodes")
    receiver, sender, width = whole(arrays, "links", (3, None), most)
    require(
        ((receiver < count) & (sender < count) & (receiver != sender) & (width > 0)).all()
        and (np.diff(receiver * count + sender) > 0).all(),
        "'links' must be sorted, distinct, and between two different nodes",
    )
    own = dict(zip(KINDS, sizes, strict=True))
    totals = {kind: int(own[kind].sum()) for kind in KINDS} | dict.fromkeys("so", int(width.sum()))
    shape = tuple(sum(totals[kind] for kind in kinds) for kinds in (ROWS, COLUMNS))
    require(max(shape) <= most, "'sizes' and 'links' claim more signals than it holds")

    indices = whole(arrays, "indices", (None,), shape[1] - 1)
    indptr = whole(arrays, "indptr", (shape[0] + 1,), len(indices))
    data = reals(arrays, "data", indices.shape)
    require(
        indptr[0] == 0 and indptr[-1] == len(indices) and (np.diff(indptr) >= 0).all(),
        "'indptr' must rise from 0 to the number of entries",
    )
    matrix = sp.csr_array((data, indices, indptr), shape)
    require(matrix.has_canonical_format, "'indices' must rise within each row")
    nodes = Nodes(matrix, own, Links(count, receiver, sender, width), discrete)
    row_owner = np.repeat(nodes.axis(ROWS).owner, np.diff(indptr))
    require(
        np.array_equal(row_owner, nodes.axis(COLUMNS).owner[indices]),
        "an entry of the matrix joins the signals of two nodes",
    )
    return nodes


def _decode_labels(pieces: Any, kind: str, total: int) -> Labels:
    require(isinstance(pieces, list), f"the labels of {kind} are missing")
    labels: list[str | Numbered] = []
    for piece in pieces:
        match piece:
            case str():
                labels.append(piece)
            case [str(prefix), int(length)] if len(prefix) <= _LONGEST_PREFIX and length >= 0:
                labels.append(Numbered(prefix, length))
            case _:
                require(False, f"a label of {kind} is not valid")
    found = sum(1 if isinstance(piece, str) else piece.length for piece in labels)
    require(found == total, f"{kind} has {total} signals but another number of labels")
    return tuple(labels)


def decode(header: dict[str, Any], arrays: Arrays) -> Parts:
    """The parts that `encode` gave. Raises `DamageError` for anything else."""
    dt, names, words = header.get("dt", -1), header.get("node_names"), header.get("labels")
    require(dt is None or is_size(dt), "dt is not a timebase")
    nodes = _decode_nodes(arrays, bool(dt))
    require(
        names is None
        or (
            isinstance(names, list)
            and len(names) == len(nodes)
            and all(isinstance(name, str) for name in names)
        ),
        "'node_names' must have one string a node",
    )
    labels, order = {}, {}
    for kind in KINDS:
        total = nodes.totals[kind]
        order[kind] = whole(arrays, f"order_{kind}", (total,), total - 1)
        require(np.bincount(order[kind]).max(initial=0) <= 1, f"'order_{kind}' repeats a signal")
        pieces = words.get(kind) if isinstance(words, dict) else None
        labels[kind] = _decode_labels(pieces, kind, total)
    return Parts(nodes, dt, labels, order, None if names is None else tuple(names))
