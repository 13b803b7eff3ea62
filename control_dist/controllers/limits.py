"""A controller with saturation and anti-windup, as a nonlinear system."""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import control as ct
import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import Floats, Ints, Sparse, inverse, offsets, owners, ranges
from ..network.conversion import as_network
from ..network.labels import spelled_out
from ..network.network import Network, parts_of
from ..network.nodes import Nodes
from ..network.parts import Parts
from .actuators import Actuators, read_actuators
from .controller import fixed_states
from .fixed import with_delay, without_delay
from .windup import LocalControllers

# In continuous time a hold sets in over this share of a control's range, so that solvers do not
# chatter.
_ONSET = 0.01
_NAMED = 3


def with_limits(K: ct.LTI, limits: Any = None, rates: Any = None) -> ct.NonlinearIOSystem:
    """Give a controller saturation and anti-windup, as `export_c` does.

    Each control is limited in its rate and then in its size. While it falls short of what `K` asks,
    the integrators of its node are held as far as they would push it further into the limit. Where
    no limit is reached, the result is `K`.

    Parameters
    ----------
    K : Controller, Network, StateSpace or TransferFunction
        The controller, from any design or built by hand. A plain system is one node.
    limits : (low, high) or dict, optional
        The range of all controls, or a dict from a label to a range. A base name such as "u" stands
        for each ``u[i]``. None, or a control that is left out, has no limit.
    rates : float, list or dict, optional
        The most that a control moves in a unit of time, for all or for each. `K` must be sampled.

    Returns
    -------
    control.NonlinearIOSystem
        The system from ``y`` to ``u``, with the labels of `K`. Its states are those of `K`, and
        then the last value of each control that has a rate.

    Raises
    ------
    ValueError
        If a label is unknown, limits are in the wrong order, or a rate is not positive.
    TypeError
        If `K` is not a linear system.

    Warns
    -----
    UserWarning
        If a node can wind up all the same: it is unstable apart from its integrators, or an
        integrator acts only through other nodes.

    See Also
    --------
    export_c : The same as C.

    Notes
    -----
    An integrator is a pole at 0, or at 1 if sampled, of one node's own controller, in any
    realization. A pole that is merely slow is not held, nor is one that only arises from messages
    going round a loop.

    Examples
    --------
    This PI controller leaves its limit as soon as the error turns:

    >>> PI = ct.ss(1, 0.5, 1, 1, dt=1)
    >>> error = [1, 1, 1, 1, 1, 1, -1, -1]
    >>> ct.input_output_response(cd.with_limits(PI, (-2, 2)), np.arange(8), error).y[0]
    array([1. , 1.5, 2. , 2. , 2. , 2. , 0.5, 0. ])
    """
    net = labelled_network(K)
    parts = parts_of(net)
    actuators = read_actuators(parts, limits, rates)
    law = _LimitedLaw(parts, actuators, _holds(net, actuators) if actuators.limited.any() else [])
    last = [f"last_{word}" for word in np.array(net.output_labels, object)[actuators.slow]]
    states = spelled_out((*net.state_labels, *last))
    return ct.NonlinearIOSystem(
        law.update if states else None,
        law.output,
        inputs=net.input_labels,
        outputs=net.output_labels,
        states=states or None,
        dt=net.dt,
    )


def labelled_network(K: ct.LTI) -> Network:
    """`K` as a network. A plain system keeps its labels, even python-control's default ones."""
    net = as_network(K)
    if net is not K:
        net.update_names(inputs=K.input_labels, outputs=K.output_labels)
    return net


def running_nodes(K: Network) -> tuple[Nodes, Ints]:
    """The nodes without their waiting messages, and the public place of each of their controls."""
    parts, fixed = parts_of(K), fixed_states(K)
    whole = parts.nodes.pooled()
    places = inverse(parts.nodes.axis("zy").place[parts.positions("zy")])
    if not fixed.waiting(whole.links).any():
        return whole, places
    nodes, own = without_delay(whole, fixed)
    changed = (with_delay(nodes, own).nodes.matrix != whole.matrix).nonzero()[0]
    if len(changed):
        raise ValueError(
            f"the last states of {parts.describe(whole.axis('xoz').owner[changed].min())} are not "
            "just messages that wait for K.delay samples; use Controller(K.subsystems, "
            "K.adjacency, widths=K.widths), which keeps those states in the nodes"
        )
    return nodes, places


def warn_of_windup(parts: Parts, shapes: list[LocalControllers], stacklevel: int) -> None:
    """Warn of the nodes that holding their integrators does not keep from winding up."""
    faults = {
        "is unstable apart from its integrators, so its state can grow without bound while a "
        "control is at a limit; tune with goals.ControllerPoles(decay) among the hard goals": [
            shape.members[shape.unstable] for shape in shapes
        ],
        "has an integrator that acts only through its messages, and cannot see the limits of other "
        "nodes, so it can wind up; integrate at the node that has the control": [
            shape.members[shape.unheld] for shape in shapes
        ],
    }
    for fault, found in faults.items():
        nodes = np.sort(np.concatenate(found))
        if len(nodes):
            more = f" and {len(nodes) - _NAMED:,} more" * (len(nodes) > _NAMED)
            named = ", ".join(map(parts.describe, nodes[:_NAMED]))
            warnings.warn(f"the controller of {named}{more} {fault}", stacklevel=stacklevel + 1)


class _Hold(NamedTuple):
    """Some rows of `LocalControllers.holds`, at most one a node, in the public order of signals."""

    controls: Ints
    pushes: Sparse
    releases: Sparse


def _holds(K: Network, actuators: Actuators) -> list[_Hold]:
    """The holds of the limited controls, in the turns that the C gives them."""
    parts, (nodes, places) = parts_of(K), running_nodes(K)
    shapes = LocalControllers.of(nodes)
    warn_of_windup(parts, shapes, stacklevel=3)
    first_state, first_control = offsets(parts.nodes.own["x"]), offsets(nodes.own["z"])
    limited, columns = actuators.limited, []
    for shape in shapes:
        pushes, releases = shape.holds
        member, row = np.nonzero(pushes.any(2))
        node = shape.members[member]
        control = places[first_control[node] + row % max(shape.ncon, 1)]
        member, row, node, control = (a[limited[control]] for a in (member, row, node, control))
        columns.append(
            (node, row, control, pushes[member, row].ravel(), releases[member, row].ravel())
        )
    node, turn, control, *entries = map(np.concatenate, zip(*columns, strict=True))
    lengths = nodes.own["x"][node]
    where = owners(lengths), inverse(parts.order["x"])[ranges(first_state[node], lengths)]
    pushes, releases = (sp.csr_array((data, where), (len(node), K.nstates)) for data in entries)
    turns = (np.flatnonzero(turn == each) for each in np.unique(turn))
    return [_Hold(control[rows], pushes[rows], releases[rows].T) for rows in turns]


@dataclass(frozen=True, eq=False)
class _LimitedLaw:
    """The two functions of the nonlinear system."""

    parts: Parts
    actuators: Actuators
    holds: list[_Hold]

    def _evaluate(self, state: Floats, y: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The state of `K`, its next state or derivative, and `u` as asked for and as given."""
        n, actuators = self.parts.nodes.totals["x"], self.actuators
        state, last = np.ravel(state), np.zeros(len(actuators.step))
        x, last[actuators.slow] = state[:n], state[n:]
        result = self.parts.apply(np.concatenate([x, np.ravel(y)]))
        u = result[n:].clip(last - actuators.step, last + actuators.step)
        return x, result[:n], result[n:], u.clip(actuators.low, actuators.high)

    def output(self, t: float, state: Floats, y: Floats, params: Any) -> Floats:
        return self._evaluate(state, y)[-1]

    def update(self, t: float, state: Floats, y: Floats, params: Any) -> Floats:
        x, following, asked, u = self._evaluate(state, y)
        for controls, pushes, releases in self.holds:
            excess = (asked - u)[controls]
            if not excess.any():
                continue
            if self.parts.nodes.discrete:
                # Holding back no more than the excess leaves no jump for rounding to decide.
                held = (pushes @ (following - x)).clip(excess.clip(None, 0), excess.clip(0, None))
            else:
                push, bounds = pushes @ following, self.actuators[controls]
                span, integral = bounds.high - bounds.low, pushes @ x
                terms = abs(integral) + abs(asked[controls] - integral)
                onset = np.maximum(_ONSET * np.where(span < np.inf, span, terms), abs(excess))
                outward = push * excess > 0
                held = np.divide(push * abs(excess), onset, out=np.zeros(len(push)), where=outward)
            following = following - releases @ held
        return np.append(following, u[self.actuators.slow])
