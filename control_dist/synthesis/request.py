"""The arguments that `h2syn` and `hinfsyn` have in common, checked."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import control as ct
import numpy as np

from ..dissipativity.objective import Objective
from ..lmi.external import solver_name
from ..network.network import Network
from ..network.origin.record import is_sampled_whole
from ..network.reading.systems import as_state_space

_STRUCTURES = ("distributed", "decentralized", "centralized")


@dataclass(frozen=True)
class Request:
    """A design that a user has asked for."""

    objective: Objective
    plant: ct.StateSpace
    nmeas: int
    ncon: int
    structure: str
    gamma: float | None
    supply: str | Mapping[Any, Any] | None
    loop_free: bool
    solver: str | None
    deadline: float  # on the clock of time.monotonic
    progress: bool | None

    @classmethod
    def read(
        cls,
        objective: Objective,
        P: Any,
        nmeas: Any,
        ncon: Any,
        *,
        structure: Any,
        gamma: Any,
        supply: Any = None,
        loop_free: Any,
        solver: Any,
        time_limit: Any,
        progress: Any,
    ) -> "Request":
        """Raises ValueError or TypeError, naming the argument that is wrong."""
        seconds = _positive(time_limit, "time_limit", "for no limit")
        deadline = time.monotonic() + (seconds or math.inf)
        if not isinstance(structure, str) or structure not in _STRUCTURES:
            raise ValueError(f"structure must be one of {_STRUCTURES}, not {structure!r}")
        gamma, supply = _positive(gamma, "gamma", "to minimise it"), _supply(supply, structure)
        require_flag(loop_free, "loop_free")
        if progress is not None and progress not in (True, False):
            raise TypeError(f"progress must be True, False or None, not {progress!r}")
        solver = solver_name(solver)
        if isinstance(P, list | tuple | Mapping):
            raise TypeError(
                f"the plant must be one system, not a {type(P).__name__}; join the subsystems "
                f"first, as in {objective.name}syn(Network(subsystems, adjacency, nmeas, ncon))"
            )
        plant = as_state_space(P, "the plant")
        if is_sampled_whole(plant) and nmeas is not None and ncon is not None:
            # With its counts, the result of `control.c2d` is meant as python-control means it.
            plant = ct.ss(plant)
        call = f"{objective.name}syn(P, nmeas, ncon)"
        nmeas, ncon = _count(plant, nmeas, "nmeas", call), _count(plant, ncon, "ncon", call)
        if isinstance(plant, Network):
            require_loops(plant)
        options = structure, gamma, supply, bool(loop_free), solver, deadline, progress
        return cls(objective, plant, nmeas, ncon, *options)

    @property
    def centralized(self) -> bool:
        """Whether Riccati equations serve: they do for a plain system, which is a single node."""
        plain = not isinstance(self.plant, Network) and self.solver is None and self.supply is None
        return plain or self.structure == "centralized"


def require_loops(net: Network) -> None:
    """Raise ValueError if a network leaves a controller nothing to read or nothing to move."""
    if not (net.nmeas and net.ncon):
        raise ValueError(
            f"the network has {net.nmeas} measurements and {net.ncon} controls, so there is no "
            "controller to design; build it with nmeas= and ncon=, which say how many of each "
            "node's last outputs and inputs those are. analyze bounds its norm as it is"
        )


def require_flag(value: Any, name: str) -> None:
    """Raise TypeError unless `value` is True or False."""
    if not isinstance(value, Integral | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")


def _positive(value: Any, name: str, meaning_of_none: str) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, or None {meaning_of_none}, not {value!r}")
    if math.isnan(value) or value <= 0:
        raise ValueError(f"{name} must be positive, or None {meaning_of_none}, not {value!r}")
    return float(value)


def _supply(supply: Any, structure: str) -> str | Mapping[Any, Any] | None:
    if supply is None:
        return None
    if structure != "decentralized":
        raise ValueError("supply is for structure='decentralized'; pass that, or leave it out")
    if isinstance(supply, str) and supply == "passive":
        return supply
    if hasattr(supply, "items"):  # a pandas Series is no Mapping
        return dict(supply.items())
    raise (ValueError if isinstance(supply, str) else TypeError)(
        "supply must be None, 'passive', or a dict from each edge (i, j) to a matrix, "
        f"not {supply!r}"
    )


def _count(plant: ct.StateSpace, given: Any, name: str, call: str) -> int:
    """`nmeas` or `ncon`, which a network has of its own."""
    if given is not None and (isinstance(given, bool) or not isinstance(given, Integral)):
        raise TypeError(f"{name} must be a whole number for the whole plant, not {given!r}")
    if isinstance(plant, Network):
        own: int = getattr(plant, name)
        if given not in (None, own):
            raise ValueError(f"{name}={given}, but the network has {own} in all; leave {name} out")
        return own
    if given is None:
        raise ValueError(f"a plain system needs {name}: call {call}")
    most, kind = (plant.noutputs, "outputs") if name == "nmeas" else (plant.ninputs, "inputs")
    if not 0 <= int(given) <= most:
        raise ValueError(f"{name}={given}, but the plant has {most} {kind}; give 0 to {most}")
    return int(given)
