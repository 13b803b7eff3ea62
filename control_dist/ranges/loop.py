"""An uncertain plant under one controller, as a function of the parameters.

As in `assess`, a mode on the boundary of stability that no output observes may drift, provided
that the nominal plant has such a mode.
"""

import math
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from ..controllers.derivative import differentiates, proper_pair
from ..controllers.fit import fitted
from ..linalg.dense.realization import Realization
from ..linalg.ragged import Floats, Sparse
from ..network.conversion import dense_system
from ..network.interconnect.feedback import IllPosedError
from ..network.network import Network, parts_of
from ..network.origin.finite import closer_models
from ..network.origin.record import origin_of
from ..norms.check import stability
from ..norms.drift import network_drift
from ..norms.given import as_given, least_orders
from ..norms.loops import loop_parts
from .plant import Uncertain
from .proof.rational import NoFormError

DENSE_STATES = 300  # Up to this size of the loop, its poles guide the search and a proof is tried.
_MARGINAL = 1e-9  # Poles with a `growth` this near zero are left to the careful test.
_ROUNDING = 1e-12


class UncertainLoop:
    """The loops ``u = K y`` around the plants of `plant`."""

    def __init__(self, plant: Uncertain, K: Any, random: np.random.Generator) -> None:
        self.plant = plant
        self._K = fitted(plant.nominal, K)
        self._random = random
        self._drift = network_drift(parts_of(plant.nominal)).correction
        self.nstates = plant.nominal.nstates + self._K.nstates
        self.is_small = self.nstates <= DENSE_STATES
        self._slowest: float | None = None

    def is_stable(self, point: Floats) -> bool:
        """Whether the loop is well-posed and stable, and not by rounding alone."""
        return self._is_stable(self.plant.at(point))

    def growth(self, point: Floats) -> float:
        """A number from −1 to 1 that is negative where the loop is stable, for a search to climb.

        It is the largest ``Re p / (|p| + slowest)`` of any pole, where `slowest` is the least
        ``|p|`` at the first point asked for. So it notices both a loss of damping and a real pole
        that nears the origin, and a slow pole that stays put hides neither.
        """
        network = self.plant.at(point)
        if not self.is_small:
            return -1.0 if self._is_stable(network) else 1.0
        model = next(closer_models(network, least_orders(network, self._K)))
        system = self._loop_part(dense_system(parts_of(model)), self._correction(model))
        try:
            poles = np.linalg.eigvals(system.closed_by(self.controller()).A).astype(complex)
        except np.linalg.LinAlgError:
            return 1.0
        if system.discrete:
            poles = np.log(np.where(abs(poles) > _ROUNDING, poles, _ROUNDING))
        if self._slowest is None:
            self._slowest = abs(poles[poles != 0]).min(initial=math.inf)
        growth = (poles.real / (abs(poles) + self._slowest)).max(initial=-1)
        if abs(growth) < _MARGINAL:
            return -_MARGINAL if self._is_stable(network) else _MARGINAL
        return float(growth)

    def controller(self) -> Realization:
        """The matrices of the controller that closes the loop around `matrices`."""
        if not differentiates(self._K):
            return Realization.of(self._K)
        inner = self.plant.nominal[-self._K.ninputs :, -self._K.noutputs :]
        return Realization.of(proper_pair(inner, self._K)[1])

    def matrices(self, point: Floats) -> Realization:
        """The plant from `u` to `y`, for a proof. Raises `NoFormError` if no matrices can serve."""
        network = self.plant.at(point)
        if origin_of(network):
            raise NoFormError("the plant has dead times, or was sampled node by node")
        system = dense_system(parts_of(network))
        if self._drift.nnz:
            self._require_same_drift(system)
        return self._loop_part(system, self._drift)

    def _require_same_drift(self, system: Realization) -> None:
        """The nominal correction moves only modes that drift here too."""
        if system.A.shape == self._drift.shape:
            usual = dense_system(parts_of(self.plant.nominal))
            own, nominal = (np.vstack([each.A, each.C]) for each in (system, usual))
            terms = (abs(own) + abs(nominal)) @ abs(self._drift)
            if (abs((own - nominal) @ self._drift) <= _ROUNDING * terms).all():
                return
        raise NoFormError("a mode that drifts changes with the parameters")

    def _loop_part(self, system: Realization, correction: Sparse | None) -> Realization:
        height, width = system.D.shape
        part = system.part(
            slice(height - self._K.ninputs, None), slice(width - self._K.noutputs, None)
        )
        if correction is not None:
            part = replace(part, A=part.A + correction.toarray()) if correction.nnz else part
        if differentiates(self._K):
            plain = ct.ss(part.A, part.B, part.C, part.D, remove_useless_states=False)
            return Realization.of(proper_pair(plain, self._K)[0])
        return part

    def _correction(self, network: Network) -> Sparse | None:
        return network_drift(parts_of(network)).correction if self._drift.nnz else None

    def _is_stable(self, network: Network) -> bool:
        return as_given(network, [self._K], self._is_model_stable, float)

    def _is_model_stable(self, model: Network) -> bool:
        try:
            loop = loop_parts(model, self._K, "", "", self._correction(model))
        except IllPosedError:
            return False
        return stability(loop, self._random).stable
