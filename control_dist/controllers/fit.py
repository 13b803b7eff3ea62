"""Reading a user's controller, and fitting it to a plant."""

import copy
from collections.abc import Iterable, Mapping
from numbers import Number
from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp

from ..linalg.dense.realization import Realization
from ..network.conversion import as_network, has_counts, state_space
from ..network.interconnect.closing import aligned
from ..network.network import Network, parts_of
from ..network.parts import Timebase
from ..network.reading.graphs import real_array
from ..network.reading.labelled import as_words, is_frame
from ..network.reading.systems import shared_timebase
from .derivative import differentiates, ideal_loop, split_derivatives
from .ordering import in_plant_order


def read_controller(K: Any, name: str = "K") -> ct.LTI:
    """A number, a matrix or any linear system as a `StateSpace`. Every `K` is read here.

    One that `differentiates` has no such form, and stays a transfer function. `loop_parts` and
    `dense_loop` take that too, and `proper_pair` gives matrices for it.
    """
    if differentiates(K):
        K = copy.copy(K)
        # The states that it adds to a loop, which python-control leaves open.
        K.nstates = len(split_derivatives(K)[0].A)
        return K
    if isinstance(K, ct.InputOutputSystem):
        return state_space(K)
    labels = {}
    if is_frame(K):
        labels = {"inputs": list(as_words(K.columns)), "outputs": list(as_words(K.index))}
    if not (np.iterable(K) or isinstance(K, Number | np.ndarray)):
        raise TypeError(
            f"{name} must be a StateSpace, a TransferFunction or a matrix, not {type(K).__name__}"
        )
    gain = np.atleast_2d(real_array(sp.csr_array(K).toarray() if sp.issparse(K) else K, name))
    if gain.ndim > 2 or not np.isfinite(gain).all():
        raise ValueError(f"{name} must be a linear system, or a matrix of finite gains")
    return ct.ss([], [], [], gain, None, **labels)


def fitted(plant: ct.StateSpace, K: Any, name: str = "K") -> ct.LTI:
    """`read_controller`, checked to fit the plant, and in the order of its signals."""
    K = read_controller(K, name)
    controller_timebase(plant, K, name)
    return in_plant_order(plant, K)


def wired(net: Any, K: Any, name: str = "K") -> tuple[Network, ct.LTI]:
    """Any linear plant as a network, and the controller `fitted` to it."""
    plant = state_space(net)
    K = fitted(plant, K, name)
    return as_network(plant, K.ninputs, K.noutputs), K


def named_controllers(controllers: Any) -> list[tuple[str, Any]]:
    """The names and the items of a dict or a list of controllers, or of a single one."""
    if isinstance(controllers, Mapping):
        named = [(str(name), K) for name, K in controllers.items()]
    else:
        alone = isinstance(controllers, ct.InputOutputSystem) or hasattr(controllers, "shape")
        several = controllers if isinstance(controllers, Iterable) and not alone else [controllers]
        named = [(str(getattr(K, "name", k)), K) for k, K in enumerate(several)]
    if not named:
        raise ValueError("there is no controller to compare; give at least one")
    return named


def controller_timebase(plant: ct.StateSpace, K: ct.StateSpace, name: str) -> Timebase:
    """The timebase of the closed loop. Raises ValueError, naming `K`, if it does not fit."""
    exact = has_counts(plant)
    nmeas, ncon = (plant.nmeas, plant.ncon) if exact else (plant.noutputs, plant.ninputs)
    spare = nmeas - K.ninputs, ncon - K.noutputs
    if any(spare) if exact else min(spare) < 0:
        raise ValueError(
            f"{name} has {K.ninputs} inputs and {K.noutputs} outputs, but the plant has "
            f"{'' if exact else 'at most '}{nmeas} measurements and {ncon} controls; give a "
            "controller from the plant's y to its u"
        )
    return shared_timebase(plant.dt, K.dt, "the plant", name)


def share_nodes(plant: ct.StateSpace, K: ct.StateSpace) -> bool:
    """Whether `K` is a network whose node i serves node i of `plant`."""
    networks = isinstance(plant, Network) and isinstance(K, Network)
    return networks and aligned(parts_of(plant), parts_of(K)) is not None


def dense_loop(plant: ct.StateSpace, K: ct.LTI) -> Realization:
    """The closed loop. Raises `IllPosedError` or `numpy.linalg.LinAlgError` if it is ill-posed."""
    if differentiates(K):
        return ideal_loop(plant, K)
    if share_nodes(plant, K):
        return Realization.of(plant.lft(K))
    # python-control's own test for an ill-posed loop depends on the units.
    return Realization.of(plant).closed_by(Realization.of(K))
