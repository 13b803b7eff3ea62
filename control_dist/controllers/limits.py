"""A controller with saturation and anti-windup, as a nonlinear system."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import control as ct
import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import Bools, Floats, Ints, Sparse, inverse, offsets
from ..network.labels import spelled_out
from .actuators import Actuators, read_actuators
from .running import Running
from .windup.design import WindupDesign

# In continuous time a hold sets in over this share of a control's size, so that solvers do not
# chatter.
_ONSET = 0.01
# A change of the state that is taken back to within this many roundings is taken back whole.
CANCELLED = 8


def with_limits(K: ct.LTI, limits: Any = None, rates: Any = None) -> ct.NonlinearIOSystem:
    """Give a controller saturation and anti-windup, as `export_c` does.

    Each control is limited in its rate and then in its size. While it falls short of what `K` asks,
    the integrators of its node are held as far as they would push it further into the limit, and
    the shortfall is fed back to the node's unstable modes. Where no limit is reached, the result
    is `K`. A measurement that is NaN or infinite counts as zero, and its node's state stands still.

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
        If a label is unknown, limits are in the wrong order, or a rate is not positive. Also if
        the messages of `K` make it unstable in a way that no node can stop alone, or an integrator
        acts only through other nodes, so that no limit can hold it.
    TypeError
        If `K` is not a linear system.

    See Also
    --------
    export_c : The same as C.

    Notes
    -----
    An integrator is a pole at 0, or at 1 if sampled, in any realization. A real pole that is about
    20 times slower than all else between a measurement and a control counts as one, so rounded
    coefficients do no harm. An integrator that the nodes share, as in `blocks.Consensus`, goes on
    following the neighbours, and only the push of the node's own measurements is held.

    Examples
    --------
    This PI controller leaves its limit as soon as the error turns:

    >>> PI = ct.ss(1, 0.5, 1, 1, dt=1)
    >>> error = [1, 1, 1, 1, 1, 1, -1, -1]
    >>> ct.input_output_response(cd.with_limits(PI, (-2, 2)), np.arange(8), error).y[0]
    array([1. , 1.5, 2. , 2. , 2. , 2. , 0.5, 0. ])
    """
    running = Running.of(K)
    net = running.K
    actuators = read_actuators(running.parts, limits, rates)
    law = LimitedLaw.of(running, actuators, running.anti_windup(actuators))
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


class _Hold(NamedTuple):
    """One row of each node's `AntiWindup`, in the public order of signals."""

    controls: Ints
    pushes: Sparse
    releases: Sparse
    shared: Bools
    own: Sparse


@dataclass(frozen=True, eq=False)
class LimitedLaw:
    """The two functions of the nonlinear system.

    `state_node` and `sensor_node` give the node of each public state and measurement. Messages on
    their way belong to none, which is the number after the last.
    """

    running: Running
    actuators: Actuators
    feedback: Sparse
    holds: list[_Hold]
    state_node: Ints
    sensor_node: Ints

    @classmethod
    def of(cls, running: Running, actuators: Actuators, design: WindupDesign) -> "LimitedLaw":
        """The law of a controller whose controls have these limits."""
        nodes = running.nodes
        parts = running.parts
        n = parts.nodes.totals["x"]
        public = inverse(parts.order["x"])
        state_node = np.full(n, len(nodes))
        feedback = sp.csr_array((n, len(running.controls)))
        turns: dict[int, list[_Hold]] = {}
        for shape, each in zip(design.shapes, design.of_nodes, strict=True):
            members = shape.members
            x = public[_places(parts.nodes.own["x"], members, shape.nstates)]
            y = running.sensors[_places(nodes.own["d"], members, nodes.own["d"][members[0]])]
            u = running.controls[_places(nodes.own["z"], members, shape.ncon)]
            state_node[x] = members[:, None]
            feedback += _blocks(each.feedback, x, u, feedback.shape)
            for turn in range(each.pushes.shape[1]):
                at = each.pushes[:, turn].any(1)
                hold = _Hold(
                    u[at, turn % shape.ncon],
                    _rows(each.pushes[at, turn], x[at], n),
                    _rows(each.releases[at, turn], x[at], n),
                    each.shared[at, turn],
                    _rows(each.own[at, turn], np.hstack([x, n + y])[at], n + len(running.sensors)),
                )
                turns.setdefault(turn, []).append(hold)
        holds = [_stacked(turns[turn]) for turn in sorted(turns)]
        sensor_node = nodes.axis("d").owner[inverse(running.sensors)]
        return cls(running, actuators, feedback, holds, state_node, sensor_node)

    def output(self, t: float, state: Floats, y: Floats, params: Any) -> Floats:
        return self._given(state, self._linear(state, y)[1])

    def update(self, t: float, state: Floats, y: Floats, params: Any) -> Floats:
        return self.limited(state, y, *self._linear(state, y))[0]

    def _linear(self, state: Floats, y: Floats) -> list[Floats]:
        """The next state of `K` or its derivative, and the `u` that it asks for."""
        n = len(self.state_node)
        both = np.append(np.ravel(state)[:n], readings(y))
        return np.split(self.running.parts.apply(both), [n])

    def _given(self, state: Floats, asked: Floats) -> Floats:
        actuators = self.actuators
        last = np.zeros(len(actuators.step))
        last[actuators.slow] = np.ravel(state)[len(self.state_node) :]
        u = np.where(np.isnan(asked), 0, asked).clip(last - actuators.step, last + actuators.step)
        return u.clip(actuators.low, actuators.high)

    def limited(
        self, state: Floats, y: Floats, following: Floats, asked: Floats
    ) -> tuple[Floats, Floats]:
        """The next state or its derivative, and `u`, from those of the linear controller."""
        x = np.ravel(state)[: len(self.state_node)]
        u = self._given(state, asked)
        still = x * self.running.nodes.discrete
        with np.errstate(invalid="ignore", over="ignore"):
            if (asked != u).any():
                change = following - still
                undone = self._undone(x, readings(y), change, asked, asked - u)
                cancels = abs(change - undone) < CANCELLED * np.finfo(float).eps * abs(change)
                following = np.where(cancels, still, following - undone)
        failed = np.zeros(len(self.running.nodes) + 1, bool)
        failed[self.sensor_node[~np.isfinite(np.ravel(y))]] = True
        failed[self.state_node[~np.isfinite(following)]] = True
        following = np.where(failed[self.state_node], still, following)
        return np.append(following, u[self.actuators.slow]), u

    def _undone(
        self, x: Floats, y: Floats, change: Floats, asked: Floats, excesses: Floats
    ) -> Floats:
        """What the anti-windup takes back from the change of the state."""
        undone = self.feedback @ excesses
        for controls, pushes, releases, shared, own in self.holds:
            excess = excesses[controls]
            push = np.where(shared, own @ np.append(x, y), pushes @ change) - pushes @ undone
            if self.running.nodes.discrete:
                # Holding back no more than the excess leaves no jump for rounding to decide.
                held = push.clip(excess.clip(None, 0), excess.clip(0, None))
            else:
                bounds = self.actuators[controls]
                integral = pushes @ x
                terms = abs(integral) + abs(asked[controls] - integral)
                size = np.minimum(bounds.high - bounds.low, terms)
                onset = np.maximum(_ONSET * size, abs(excess))
                outward = push * excess > 0
                held = np.divide(push * abs(excess), onset, out=np.zeros(len(push)), where=outward)
            undone = undone + held @ releases
        return undone


def readings(y: Floats) -> Floats:
    """The measurements, with zero for each that has failed."""
    y = np.ravel(y)
    return np.where(np.isfinite(y), y, 0)


def _places(counts: Ints, members: Ints, length: int) -> Ints:
    """Where the first `length` signals of each member lie among those of all nodes."""
    return offsets(counts)[members, None] + np.arange(length)


def _blocks(stack: Floats, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Sparse:
    """The sparse matrix that has ``stack[k]`` at ``rows[k]`` and ``columns[k]``."""
    k, i, j = stack.nonzero()
    return sp.csr_array((stack[k, i, j], (rows[k, i], columns[k, j])), shape)


def _rows(values: Floats, columns: Ints, width: int) -> Sparse:
    return _blocks(values[:, None], np.arange(len(values))[:, None], columns, (len(values), width))


def _stacked(holds: list[_Hold]) -> _Hold:
    join = [np.concatenate, sp.vstack, sp.vstack, np.concatenate, sp.vstack]
    return _Hold(*(f(each) for f, each in zip(join, zip(*holds, strict=True), strict=True)))
