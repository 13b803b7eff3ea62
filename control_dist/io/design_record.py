"""What a file says of a controller beside its nodes: its guarantee, delays and integrators."""

import math
from typing import Any

import numpy as np

from ..controllers.controller import (
    Controller,
    FixedStates,
    Guarantee,
    controller_from,
    fixed_states,
)
from ..controllers.fixed import plain_integrators
from ..dissipativity.certificate import Certificate, certificate_arrays, certificate_from_arrays
from ..network.parts import Parts
from .encoding import Arrays, is_size, require

_CERTIFICATE = "certificate_"


def encode_design(K: Controller) -> tuple[dict[str, Any], Arrays]:
    """The fields of the header, and the arrays of the certificate."""
    fields = {
        "gamma": None if math.isinf(K.gamma) else K.gamma,
        "evidence": K.evidence,
        "objective": K.objective,
        "delay": K.delay,
        "integrators": bool(len(fixed_states(K).integrators)),
    }
    proof = {} if K.certificate is None else certificate_arrays(K.certificate)
    return fields, {_CERTIFICATE + name: array for name, array in proof.items()}


def decode_controller(parts: Parts, header: dict[str, Any], arrays: Arrays) -> Controller:
    """The controller of these parts and of what `encode_design` gave, in either version."""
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
    return controller_from(parts, _guarantee(parts, header, proof), _fixed(parts, header), "loaded")


def _guarantee(parts: Parts, header: dict[str, Any], proof: Arrays) -> Guarantee:
    gamma, evidence = header.get("gamma", -1), header.get("evidence", "")
    objective = header.get("objective", "")
    require(gamma is None or is_size(gamma), "gamma is not a bound")
    require(objective in ("h2", "hinf"), "its objective is neither 'h2' nor 'hinf'")
    require(evidence in (None, "certificate", "computed", "estimated"), "its evidence is unknown")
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


def _fixed(parts: Parts, header: dict[str, Any]) -> FixedStates:
    delay, integrators = header.get("delay", -1), header.get("integrators", 0)
    require(type(delay) is int and 0 <= delay < 2**31, "its delay is not a number of samples")
    counts = parts.nodes.counts
    require(
        not delay or (parts.nodes.discrete and (counts["x"] >= delay * counts["s"]).all()),
        "its nodes have no states for their delay",
    )
    require(isinstance(integrators, bool), "it does not say whether it has integrators")
    states = plain_integrators(parts.nodes) if integrators else np.zeros(0, np.int64)
    return FixedStates(delay, states, np.zeros(len(states)))
