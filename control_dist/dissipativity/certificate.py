"""A proof of well-posedness, stability and a bound on a norm, which anyone can check again."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..linalg.ragged import Axis, Bools, Floats, Ints, Sparse, block_diagonal, flat_blocks, offsets
from ..linalg.tasks import together
from ..network.conversion import as_network
from ..network.interconnect.wiring import Wiring
from ..network.network import parts_of
from ..network.nodes import Nodes
from .disturbances import reaching
from .inequality import Edges, Proof
from .objective import H2, Objective, objective_named
from .signature import SIGNATURE_LENGTH, in_other_form, signature
from .supply import read_supply
from .verification import check, proof_links

# A stored bound is this much above the computed one, so that another machine can confirm it.
_HEADROOM = 1e-9
# A proof for this gamma is one for any larger, whose square could overflow.
_LARGEST_GAMMA = 1e100


@dataclass(frozen=True)
class _Packed:
    """All matrices of a certificate, end to end."""

    storage_sizes: Ints
    storage: Floats
    low: Ints
    high: Ints
    supply_sizes: Ints
    supply: Floats


class Certificate:
    """Proof that a network is well-posed and stable, with a norm of at most `gamma`.

    Each node has a storage matrix ``X_i ≻ 0`` and each edge a supply matrix ``X_ij``, such that
    at every node, for all nonzero ``(x, s)`` and with ``d = 0``, ::

        x⁺ᵀ X_i x⁺ − xᵀ X_i x + zᵀz  <  Σ_j [o_ij; s_ij]ᵀ X_ij [o_ij; s_ij]

    In continuous time the first two terms are ``2 xᵀ X_i ẋ``. The supplies at the two ends of an
    edge cancel, and ``Σ_i trace(Bᵀ X_i B + Dᵀ D) ≤ gamma²`` for the maps B and D from ``d`` to
    ``x⁺`` and ``z``. That bounds the H2 norm. For the H-infinity norm there is no trace: the
    inequality holds for all nonzero ``(x, s, d)``, with ``gamma² dᵀd`` added on its right.

    `analyze`, `h2syn` and `hinfsyn` make certificates, and you can write down your own.

    Parameters
    ----------
    gamma : float
        The bound claimed.
    storage : list of array_like
        ``X_i`` for each node.
    supply : dict
        ``X_ij`` for each edge ``(i, j)``. One of an edge's two orientations is enough.
    objective : {'h2', 'hinf'}, optional
        The norm that `gamma` bounds.

    Attributes
    ----------
    gamma : float
        The bound.
    objective : str
        'h2' or 'hinf'.
    margin : float or None
        The least eigenvalue of any node's inequality, scaled to a unit diagonal, less all that
        rounding could have added, and rounded down by at most 0.1%. It is positive. None in a
        certificate of your own.
    shares : ndarray or None
        Each node's part of ``gamma²``. For 'hinf' it is the least ``gamma²`` at which the node's
        inequality holds, so the largest counts and not the sum. None in a certificate of your own.

    Notes
    -----
    For the H2 norm in discrete time, a disturbance that reaches a link or a sensor directly is
    delayed by a step, which leaves the norm as it is. It is then one more state at the end of its
    node's ``X_i``. For a loop-free controller, ``o_ij`` and ``s_ij`` stand for the closed-loop
    states of nodes i and j; for 'hinf', each is followed by the disturbances in its messages.

    Examples
    --------
    The certificate of Example 1 in Steentjes, Lazar and Van den Hof:

    >>> node = ct.ss(0.5, [[0.1, 1]], [[1], [1]], 0, dt=1)
    >>> net = cd.Network([node, node], [[0, 1], [1, 0]])
    >>> cd.Certificate(1.871, [7 / 4, 7 / 4], {(0, 1): [[-0.2, 0], [0, 0.2]]}).verify(net)
    True
    """

    objective = "h2"
    margin: float | None = None
    shares: Floats | None = None
    _packed: _Packed
    _delayed: Bools | None = None
    _exchange = False
    _signature: Floats | None = None

    def __init__(
        self,
        gamma: float,
        storage: Iterable[ArrayLike],
        supply: Mapping[tuple[int, int], ArrayLike],
        *,
        objective: str = "h2",
    ) -> None:
        self.gamma, self.objective = float(gamma), objective_named(objective).name
        self.storage = [np.array(X, float, ndmin=2) for X in storage]
        self.supply = {edge: np.array(X, float, ndmin=2) for edge, X in dict(supply).items()}

    @cached_property
    def storage(self) -> list[Floats]:
        """``X_i`` for each node. In a closed loop the plant's states come first."""
        return _unpack(self._packed.storage, self._packed.storage_sizes)

    @cached_property
    def supply(self) -> dict[tuple[int, int], Floats]:
        """``X_ij`` for each edge ``(i, j)``. In a closed loop the plant's signals come first."""
        packed = self._packed
        edges = zip(packed.low.tolist(), packed.high.tolist(), strict=True)
        return dict(zip(edges, _unpack(packed.supply, packed.supply_sizes), strict=True))

    def verify(self, net: Any) -> bool:
        """Check the certificate afresh, as it now stands, without any solver.

        Parameters
        ----------
        net : Network
            The system that it speaks of: ``plant.lft(K)`` for the certificate of a controller.

        Returns
        -------
        bool
            Whether it proves `net` well-posed and stable, with a norm of at most `gamma`.

        Raises
        ------
        TypeError
            If `net` is not a linear system.
        ValueError
            If `net` may be the right system in a form that cannot be checked: without its nodes,
            or with other states or channels.

        Examples
        --------
        >>> net = cd.models.triangle()
        >>> K = cd.h2syn(net)
        >>> K.certificate.verify(net.lft(K)), K.certificate.verify(net)
        (True, False)
        """
        nodes, objective = parts_of(as_network(net)).nodes.pooled(), objective_named(self.objective)
        try:
            verdict = check(nodes, self._proof(nodes, objective), objective)
            if verdict.holds and verdict.bound <= self.gamma:
                return True
        except (TypeError, ValueError):
            pass
        if self._may_be_another_form(nodes):
            raise ValueError(
                "the certificate cannot be checked against this form of the system. It speaks of "
                f"the states and links of each of {len(self.storage)} nodes, so pass the Network "
                "that it was made for: for a controller, net.lft(K) with the Network and the "
                "Controller themselves, not a dense, reordered or transformed copy"
            )
        return False

    def _may_be_another_form(self, nodes: Nodes) -> bool:
        if self._delayed is not None and len(self._delayed) != nodes.totals["d"]:
            return False
        if self._signature is not None:
            return in_other_form(self._signature, signature(nodes, Wiring(nodes)))
        return len(nodes) == 1 < len(self.storage)

    def _proof(self, nodes: Nodes, objective: Objective) -> Proof:
        """The matrices as `check` takes them. Raises ValueError if they do not fit the nodes."""
        supplied, delayed = objective.supplied(nodes), self._delayed
        if delayed is None:
            delayed = reaching(nodes, "o") & ~supplied & nodes.discrete
        if len(delayed) != len(supplied) or (delayed & (supplied | (not nodes.discrete))).any():
            raise ValueError("the delays do not fit")
        exchanged = reaching(nodes, "o") & supplied if self._exchange else None
        X, M = self._matrices(_storage_sizes(nodes, delayed), Edges(proof_links(nodes, exchanged)))
        return Proof(X, M, min(abs(self.gamma), _LARGEST_GAMMA) ** 2, delayed, exchanged)

    def _matrices(self, states: Ints, edges: Edges) -> tuple[Sparse, Sparse]:
        # What has been handed out may have been changed, and is what counts.
        sizes, flat = self._packed_storage()
        if not np.array_equal(sizes, states):
            raise ValueError("the storage does not fit")
        X = block_diagonal(flat, sizes, sizes)
        if "supply" in vars(self):
            return X, read_supply(self.supply, edges)
        packed = self._packed
        pairs = (
            (packed.low, edges.low),
            (packed.high, edges.high),
            (packed.supply_sizes, edges.sizes),
        )
        if not all(np.array_equal(*pair) for pair in pairs):
            raise ValueError("the supply does not fit")
        return X, block_diagonal(-packed.supply, edges.sizes, edges.sizes)

    def _packed_storage(self) -> tuple[Ints, Floats]:
        if "storage" in vars(self):
            return _pack(self.storage)
        return self._packed.storage_sizes, self._packed.storage

    def __repr__(self) -> str:
        margin = "" if self.margin is None else f", margin={self.margin:.2g}"
        norm = "" if self.objective == "h2" else " (H-infinity)"
        return f"<Certificate: gamma={self.gamma:.6g}{norm}{margin}>"


def _unpack(flat: Floats, sizes: Ints) -> list[Floats]:
    starts = offsets(sizes**2)
    flat = flat.copy()
    return [flat[starts[k] : starts[k + 1]].reshape(n, n) for k, n in enumerate(sizes)]


def _pack(matrices: Iterable[ArrayLike]) -> tuple[Ints, Floats]:
    arrays = [np.array(matrix, float, ndmin=2) for matrix in matrices]
    arrays = [matrix if matrix.size else np.zeros((0, 0)) for matrix in arrays]
    if any(matrix.shape != (len(matrix),) * 2 for matrix in arrays):
        raise ValueError("a matrix of the certificate is not square")
    sizes = np.array([len(matrix) for matrix in arrays], np.int64)
    return sizes, np.concatenate([np.zeros(0), *(matrix.ravel() for matrix in arrays)])


class Unproven(ArithmeticError):
    """A proof failed its check."""


def _storage_sizes(nodes: Nodes, delayed: Bools) -> Ints:
    return nodes.own["x"] + np.bincount(nodes.axis("d").owner[delayed], minlength=len(nodes))


def certify(nodes: Nodes, proof: Proof, objective: Objective) -> Certificate:
    """The certificate of a proof that passes `check`. Raises `Unproven` for any other.

    Raises `IllPosedError` if the nodes' algebraic loops cannot be solved in floating point.
    """
    proof = replace(proof, X=_symmetric(proof.X), M=_symmetric(proof.M))
    own = replace(nodes, matrix=nodes.matrix.copy())  # SciPy may sort a matrix that it only reads
    signed, verdict = together(
        own.matrix.nnz,
        [lambda: signature(own, Wiring(own)), lambda: check(nodes, proof, objective)],
    )
    worst = int(np.argmin(verdict.margins))
    if verdict.margins[worst] > 0 and not verdict.holds:
        raise Unproven("the bound is not finite")
    if not verdict.holds:
        raise Unproven(f"the inequality of node {worst} has margin {verdict.margins[worst]:.1g}")
    delayed = np.zeros(nodes.totals["d"], bool) if proof.delayed is None else proof.delayed
    edges, states = Edges(proof_links(nodes, proof.exchanged)), _storage_sizes(nodes, delayed)
    packed = _Packed(
        states,
        flat_blocks(proof.X, Axis(states)),
        edges.low,
        edges.high,
        edges.sizes,
        -flat_blocks(proof.M, edges.axis),
    )
    gamma = math.nextafter(verdict.bound * (1 + _HEADROOM), math.inf)  # strict even at zero
    certificate = _assemble(packed, gamma, delayed, proof.exchanged is not None)
    certificate.margin, certificate.shares = float(verdict.margins[worst]), verdict.shares
    certificate.objective, certificate._signature = objective.name, signed
    return certificate


def _symmetric(matrix: Sparse) -> Sparse:
    return ((matrix + matrix.T) / 2).tocsr()


def _assemble(packed: _Packed, gamma: float, delayed: Bools, exchange: bool) -> Certificate:
    certificate = Certificate.__new__(Certificate)
    certificate.gamma, certificate._packed = gamma, packed
    certificate._delayed, certificate._exchange = delayed, exchange
    return certificate


def certificate_arrays(certificate: Certificate) -> dict[str, Any]:
    """A certificate made by `certify`, as it now stands, in plain arrays."""
    sizes, flat = certificate._packed_storage()
    packed = replace(certificate._packed, storage_sizes=sizes, storage=flat)
    if "supply" in vars(certificate):
        low, high = np.array(list(certificate.supply), np.int64).reshape(-1, 2).T
        sizes, flat = _pack(certificate.supply.values())
        packed = replace(packed, low=low, high=high, supply_sizes=sizes, supply=flat)
    extras = {
        "gamma": certificate.gamma,
        "margin": certificate.margin,
        "shares": certificate.shares,
        "delayed": certificate._delayed,
        "exchange": certificate._exchange,
    }
    if certificate._signature is not None:
        extras["signature"] = certificate._signature
    return {name: np.asarray(value) for name, value in (vars(packed) | extras).items()}


# The kind of dtype and the number of dimensions of each array.
_ARRAYS = {
    **dict.fromkeys(["storage_sizes", "low", "high", "supply_sizes"], ("i", 1)),
    **dict.fromkeys(["storage", "supply", "shares"], ("f", 1)),
    **dict.fromkeys(["gamma", "margin"], ("f", 0)),
    "delayed": ("b", 1),
    "exchange": ("b", 0),
}


def certificate_from_arrays(arrays: Mapping[str, Any], objective: str = H2.name) -> Certificate:
    """Undo `certificate_arrays`. Raises ValueError for arrays that it cannot have made."""
    for name, form in _ARRAYS.items():
        if name not in arrays or (arrays[name].dtype.kind, arrays[name].ndim) != form:
            raise ValueError(f"the certificate's array {name!r} is missing or of the wrong type")
    packed = _Packed(**{field.name: arrays[field.name] for field in fields(_Packed)})
    for sizes, flat in (packed.storage_sizes, packed.storage), (packed.supply_sizes, packed.supply):
        if (sizes < 0).any() or (sizes.astype(float) ** 2).sum() != len(flat):
            raise ValueError("the certificate's matrices do not have the sizes it states")
    edge_counts = {len(packed.low), len(packed.high), len(packed.supply_sizes)}
    if len(edge_counts) > 1 or len(arrays["shares"]) != len(packed.storage_sizes):
        raise ValueError("the certificate's arrays disagree on the number of nodes or edges")
    gamma, exchange = float(arrays["gamma"]), bool(arrays["exchange"])
    certificate = _assemble(packed, gamma, arrays["delayed"], exchange)
    certificate.margin, certificate.shares = float(arrays["margin"]), arrays["shares"]
    certificate.objective = objective_named(objective).name
    if (stored := arrays.get("signature")) is not None:
        if stored.dtype.kind != "f" or stored.shape != (SIGNATURE_LENGTH,):
            raise ValueError("the certificate's array 'signature' is of the wrong type")
        certificate._signature = stored
    return certificate
