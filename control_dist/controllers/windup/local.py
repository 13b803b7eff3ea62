"""Anti-windup and a bumpless start, for a stack of local controllers of one shape.

Both act on a node's integrators and unstable modes alone and leave its other modes as they are, so
neither depends on the coordinates of the states. Feeding the shortfall of `u` back into all states,
as the observer form does, can make the windup of a plant with dead time several times worse.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...linalg.ragged import Bools, Floats, Ints
from ...network.nodes import Nodes
from ..integrators import Separation, restricted, separate
from .reflection import reflecting_gain, winds_up
from .slow import slow_poles, split_off

# The share of the terms of a sum that may be left when they cancel.
_CANCELLED = 1e-12
# Rows of one size count as dependent when a combination of them is this short.
_DEPENDENT = 1e-9


class Modal(NamedTuple):
    """A stack of nodes in the coordinates ``new = forward @ x``, with ``x = backward @ new``.

    `motion` is ``A`` in these, or ``A − I`` if sampled. The states that are `held` are the
    integrators, exact or nearly so, and it joins none of them with a state of another kind.
    """

    held: Bools
    forward: Floats
    backward: Floats
    motion: Floats


@dataclass(frozen=True, eq=False)
class LocalControllers:
    """The nodes `members`, each with ``[x⁺; o; u] = stack[k] @ [x; s; y]``."""

    members: Ints
    stack: Floats
    nstates: int
    ncon: int
    discrete: bool

    @classmethod
    def of(cls, nodes: Nodes) -> list["LocalControllers"]:
        """The nodes of a controller, by shape."""
        own = nodes.own
        return [
            cls(members, stack, own["x"][members[0]], own["z"][members[0]], nodes.discrete)
            for members, stack in zip(*nodes.stacks(), strict=True)
        ]

    @cached_property
    def _split(self) -> Separation:
        return separate(self.stack, self.nstates, self.discrete)

    @cached_property
    def exact(self) -> Modal:
        """The true integrators beside the other modes, for new states of size 1."""
        split = self._split
        sizes = abs(split.forward) @ split.sizes[..., None]
        across = sizes.swapaxes(1, 2)
        motion = split.motion * across / sizes
        return Modal(split.is_integrator, split.forward / sizes, split.backward * across, motion)

    @cached_property
    def modes(self) -> Modal:
        """The same with the poles that are as good as integrators among those that are held."""
        held, forward, backward, motion = (array.copy() for array in self.exact)
        n = self.nstates
        C, D = np.split(self._controls, [n], axis=2)
        B = forward @ self.stack[:, :n, n:]
        slow = slow_poles(motion, B, C @ backward, D, held, self.rate, self.discrete)
        for k in np.flatnonzero(~np.isnan(slow).all(1)):
            rest = np.flatnonzero(~held[k])
            block = np.ix_(rest, rest)
            there, back, motion[k][block], count = split_off(motion[k][block], slow[k])
            forward[k, rest] = there @ forward[k, rest]
            backward[k][:, rest] = backward[k][:, rest] @ back
            held[k, rest[:count]] = True
        return Modal(held, forward, backward, motion)

    @property
    def rate(self) -> Floats:
        """A bound on the poles of each node."""
        return self._split.rate

    @property
    def sizes(self) -> Floats:
        """Roughly how far inputs of size 1 move each state."""
        return self._split.sizes

    def _terms(self, rows: Floats) -> Floats:
        """The size of what is added up in each of these outputs."""
        C, D = np.split(rows, [self.nstates], axis=2)
        return abs(C) @ self.sizes[..., None] + abs(D).sum(2, keepdims=True)

    def _effect(self, rows: Floats, directions: Floats) -> Floats:
        """What these outputs see of some directions of the state, without what is rounding."""
        effect = rows[..., : self.nstates] @ directions
        return effect * (abs(effect) > _CANCELLED * self._terms(rows))

    def _integral_part(self, rows: Floats) -> Floats:
        """How the integrators move these outputs; below that, in a chain, their slopes."""
        held, _, backward, motion = self.modes
        chain = motion * self.exact.held[:, None] / self.rate[:, None, None]
        levels = [self._effect(rows, backward * held[:, None])]
        for _ in range(self.exact.held.sum(1).max() - 1):
            slope = levels[-1] @ chain
            slope *= abs(slope) > _CANCELLED * _largest(levels[-1])
            if not slope.any():
                break
            levels.append(slope)
        return np.concatenate(levels, axis=1)

    @property
    def _controls(self) -> Floats:
        return self.stack[:, self.stack.shape[1] - self.ncon :]

    @property
    def messages(self) -> Floats:
        """The rows that give `o`."""
        return self.stack[:, self.nstates : self.stack.shape[1] - self.ncon]

    @cached_property
    def _pushes(self) -> Floats:
        return self._integral_part(self._controls)

    @cached_property
    def holds(self) -> tuple[Floats, Floats]:
        """Two matrices for each node, whose row ``r`` belongs to control ``r % ncon``.

        The first gives how far a change of the state pushes that control through the integrators.
        The second is the change that pushes it by 1, and the node's other controls the least.
        """
        _, forward, backward, _ = self.modes
        pushes = self._pushes
        releases = right_inverse(pushes).swapaxes(1, 2)
        reached = (pushes * releases).sum(2, keepdims=True)
        releases = np.divide(releases, reached, out=np.zeros_like(releases), where=reached > 0)
        return pushes @ forward, releases @ backward.swapaxes(1, 2)

    @property
    def is_sent(self) -> Bools:
        """For each row of `holds`, whether the node's messages show that integrator."""
        releases = self.holds[1]
        sizes = _largest(releases / self.sizes[:, None])
        directions = releases / np.where(sizes > 0, sizes, 1)
        return np.asarray(self._effect(self.messages, directions.swapaxes(1, 2)).any(1))

    @property
    def unheld(self) -> Bools:
        """The nodes with an integrator that shows in their messages, and not in their controls."""
        sent = self._integral_part(self.messages) * self.exact.held[:, None]
        pushes = self._pushes * self.exact.held[:, None]
        unseen = sent - sent @ right_inverse(pushes) @ pushes
        return (abs(unseen) > np.sqrt(_DEPENDENT) * _largest(sent)).any((1, 2))

    def feedback(self, limited: Bools) -> Floats:
        """The gain from the excess of each node's `limited` controls to its unstable modes."""
        held, _, backward, motion = self.exact
        others = restricted(motion, ~held, -self.rate / 2)
        gains = np.zeros((len(others), self.nstates, self.ncon))
        terms = self._terms(self._controls)
        weights = limited[..., None] / np.where(terms > 0, terms, np.inf)
        seen = weights * self._effect(self._controls, backward * ~held[:, None])
        for k in np.flatnonzero(winds_up(np.linalg.eigvals(others), self.discrete).any(1)):
            gain = reflecting_gain(others[k], seen[k], self.discrete)
            gains[k] = backward[k] @ gain * weights[k].T
        return gains

    def under(self, feedback: Floats) -> "LocalControllers":
        """These nodes while their controls stand still, and the excess is fed back."""
        if not feedback.any():
            return self
        stack = self.stack.copy()
        stack[:, : self.nstates] -= feedback @ self._controls
        return replace(self, stack=stack)

    @cached_property
    def start(self) -> Floats:
        """The state at which each node gives a chosen `u`, as a matrix on ``[s; y; u]``.

        The other modes are at rest for these inputs, and the integrators make up the difference.
        What they cannot falls to the slowest modes, which let go of it most gently.
        """
        held, forward, backward, motion = self.modes
        n = self.nstates
        count = len(self.stack)
        # This turns a constant drive of the states into the state at which they come to rest.
        settled = -backward @ np.linalg.solve(
            restricted(motion, ~held, self.rate), forward * ~held[..., None]
        )
        at_rest = settled @ self.stack[:, :n, n:]
        C, D = np.split(self._controls, [n], axis=2)
        wanted = np.concatenate([-D, np.tile(np.eye(self.ncon), (count, 1, 1))], axis=2)
        state = np.concatenate([at_rest, np.zeros((count, n, self.ncon))], axis=2)
        # A chain of integrators starts without a slope.
        state += backward @ right_inverse(self._pushes)[..., : self.ncon] @ (wanted - C @ state)
        anywhere = self.sizes[..., None] * np.eye(n)
        # A slow mode is far off at rest, and only the square moves it back without the fast ones.
        slowest = settled @ settled @ anywhere * self.rate[:, None, None] ** 2
        for directions in backward * held[:, None], slowest, anywhere:
            effect = self._effect(self._controls, directions)
            state += directions @ right_inverse(effect) @ (wanted - C @ state)
        # Where not every u can be had, the nearest is meant in the controls' own units.
        nearest = np.linalg.pinv(effect, rtol=_DEPENDENT)
        return state + anywhere @ nearest @ (wanted - C @ state)


def _largest(rows: Floats) -> Floats:
    return abs(rows).max(2, keepdims=True, initial=0)


def right_inverse(rows: Floats) -> Floats:
    """The pseudo-inverse of each matrix, whose rank does not depend on the units of its rows."""
    sizes = np.where(rows.any(2, keepdims=True), _largest(rows), np.inf)
    return np.linalg.pinv(rows / sizes, rtol=_DEPENDENT) / sizes.swapaxes(1, 2)
