"""What a file says of a controller beside its nodes: its guarantee, delays and integrators."""

import math
from typing import Any

import numpy as np

from ..controllers.controller import (
    Controller,
    FixedStates,
    Guarantee,
    TuningRecord,
    controller_from,
    fixed_states,
    tuning_record,
)
from ..controllers.fixed import plain_integrators, with_delay, without_delay
from ..dissipativity.certificate import Certificate, certificate_arrays, certificate_from_arrays
from ..linalg.ragged import Ints, offsets, owners
from ..network.nodes import Nodes
from ..network.parts import Parts
from .encoding import Arrays, is_count, is_size, reals, require, whole
from .tuning_record import decode_record, encode_record

_CERTIFICATE = "certificate_"


def encode_design(K: Controller) -> tuple[dict[str, Any], Arrays]:
    """The fields of the header, and the arrays."""
    fixed, (fields, arrays) = fixed_states(K), encode_record(tuning_record(K))
    fields |= {
        "gamma": None if math.isinf(K.gamma) else K.gamma,
        "evidence": K.evidence,
        "objective": K.objective,
        "delay": None if np.ndim(fixed.delay) else int(fixed.delay),
    }
    if np.ndim(fixed.delay):
        arrays["delays"] = np.asarray(fixed.delay, np.int64)
    arrays["integrators"] = np.asarray(fixed.integrators, np.int64)
    arrays["integrator_weights"] = np.asarray(fixed.weights, float)
    proof = {} if K.certificate is None else certificate_arrays(K.certificate)
    return fields, arrays | {_CERTIFICATE + name: array for name, array in proof.items()}


def decode_controller(parts: Parts, header: dict[str, Any], arrays: Arrays) -> Controller:
    """The controller of these parts and of what `encode_design` gave, in any version."""
    proof = {
        name.removeprefix(_CERTIFICATE): array
        for name, array in arrays.items()
        if name.startswith(_CERTIFICATE)
    }
    if header["version"] == 1:
        # Without a certificate, a gamma came from `refine` or from the Riccati equations.
        evidence = "certificate" if proof else None if header.get("gamma") is None else "computed"
        header = header | {"evidence": evidence, "objective": "h2"}
        header |= {"delay": 0, "integrators": False}
    guarantee, fixed = _guarantee(parts, header, proof), _fixed(parts.nodes, header, arrays)
    record = decode_record(parts, header, arrays) if header["version"] > 2 else TuningRecord()
    return controller_from(parts, guarantee, fixed, "loaded", record)


def _guarantee(parts: Parts, header: dict[str, Any], proof: Arrays) -> Guarantee:
    gamma, evidence = header.get("gamma", -1), header.get("evidence", "")
    objective = header.get("objective", "")
    require(gamma is None or is_size(gamma), "gamma is not a bound")
    require(objective in ("h2", "hinf"), "its objective is neither 'h2' nor 'hinf'")
    known = None, "certificate", "computed", "estimated", "searched"
    require(evidence in known, "its evidence is unknown")
    require((gamma is None) == (evidence is None), "gamma and its evidence must come together")
    require(bool(proof) == (evidence == "certificate"), "its evidence and certificate disagree")
    certificate = _certificate(parts, proof, objective) if proof else None
    if certificate is not None:
        require(gamma >= certificate.gamma, "gamma is lower than its certificate proves")
    return Guarantee(math.inf if gamma is None else float(gamma), evidence, objective, certificate)


def _certificate(parts: Parts, proof: Arrays, objective: str) -> Certificate:
    finite = all(a.dtype.kind in "biuf" and np.isfinite(a).all() for a in proof.values())
    require(finite, "the certificate is not finite")
    certificate = certificate_from_arrays(proof, objective)
    require(len(proof["storage_sizes"]) == len(parts.nodes), "the certificate is for other nodes")
    return certificate


def _fixed(nodes: Nodes, header: dict[str, Any], arrays: Arrays) -> FixedStates:
    delay = _delay(nodes, header, arrays)
    if header["version"] < 3:
        present = header.get("integrators", 0)
        require(isinstance(present, bool), "it does not say whether it has integrators")
        states = plain_integrators(nodes) if present else np.zeros(0, np.int64)
        return FixedStates(delay, states, np.zeros(len(states)))
    states = whole(arrays, "integrators", (None,), nodes.totals["x"] - 1)
    weights = reals(arrays, "integrator_weights", states.shape)
    require(len(np.unique(states)) == len(states), "'integrators' repeats a state")
    require((weights >= 0).all(), "'integrator_weights' has a negative weight")
    fixed, counts = FixedStates(delay, states, weights), nodes.own["x"]
    first_waiting = offsets(counts)[1:] - fixed.waiting(nodes.links)
    require(
        (states < first_waiting[owners(counts)[states]]).all(),
        "'integrators' has a state that holds a waiting message",
    )
    return fixed


def _delay(nodes: Nodes, header: dict[str, Any], arrays: Arrays) -> int | Ints:
    delay: Any = header.get("delay", -1)
    if delay is None and header["version"] > 2:
        delay = whole(arrays, "delays", nodes.links.width.shape, nodes.totals["x"])
    else:
        require(is_count(delay), "its delay is not a number of samples")
    if np.any(delay):
        fixed = FixedStates(delay)
        require(
            nodes.discrete and (nodes.own["x"] >= fixed.waiting(nodes.links)).all(),
            "its nodes have no states for their delay",
        )
        rebuilt = with_delay(*without_delay(nodes, fixed)).nodes.matrix
        require(
            not (rebuilt != nodes.matrix).nnz, "its nodes do not wait as long as its delay says"
        )
    return delay
