"""Anti-windup and a bumpless start, for a stack of local controllers of one shape.

Both act on a node's integrators alone and leave its other modes as they are, so neither depends
on the coordinates of the states. Feeding the shortfall of `u` back into all states, as the
observer form does, can make the windup of a plant with dead time several times worse.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg.ragged import Bools, Floats, Ints
from ..network.nodes import Nodes
from .integrators import Separation, restricted, separate

# The share of the terms of a sum that may be left when they cancel.
_CANCELLED = 1e-12
# Rows of one size count as dependent when a combination of them is this short.
_DEPENDENT = 1e-9
# A pole this near the boundary of stability, over its own rate, counts as on it.
_MARGINAL = 1e-12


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
    def _modes(self) -> tuple[Floats, Floats, Floats]:
        """`forward`, `backward` and `motion` of the separation, for new states of size 1."""
        split = self._split
        sizes = abs(split.forward) @ split.sizes[..., None]
        across = sizes.swapaxes(1, 2)
        return split.forward / sizes, split.backward * across, split.motion * across / sizes

    def _effect(self, rows: Floats, directions: Floats) -> Floats:
        """What these outputs see of some directions of the state, without what is rounding."""
        C, D = np.split(rows, [self.nstates], axis=2)
        terms = abs(C) @ self._split.sizes[..., None] + abs(D).sum(2, keepdims=True)
        effect = C @ directions
        return effect * (abs(effect) > _CANCELLED * terms)

    def _integral_part(self, rows: Floats) -> Floats:
        """How the integrators move these outputs; below that, in a chain, their slopes."""
        (_, backward, motion), split = self._modes, self._split
        chain = motion * split.is_integrator[:, None] / split.rate[:, None, None]
        levels = [self._effect(rows, backward * split.is_integrator[:, None])]
        for _ in range(split.is_integrator.sum(1).max() - 1):
            slope = levels[-1] @ chain
            slope *= abs(slope) > _CANCELLED * _largest(levels[-1])
            if not slope.any():
                break
            levels.append(slope)
        return np.concatenate(levels, axis=1)

    @property
    def _controls(self) -> Floats:
        return self.stack[:, self.stack.shape[1] - self.ncon :]

    @cached_property
    def _pushes(self) -> Floats:
        return self._integral_part(self._controls)

    @cached_property
    def holds(self) -> tuple[Floats, Floats]:
        """Two matrices for each node, whose row ``r`` belongs to control ``r % ncon``.

        The first gives how far a change of the state pushes that control through the integrators.
        The second is the change that pushes it by 1, and the node's other controls the least.
        """
        (forward, backward, _), pushes = self._modes, self._pushes
        releases = _right_inverse(pushes).swapaxes(1, 2)
        reached = (pushes * releases).sum(2, keepdims=True)
        releases = np.divide(releases, reached, out=np.zeros_like(releases), where=reached > 0)
        return pushes @ forward, releases @ backward.swapaxes(1, 2)

    @property
    def unheld(self) -> Bools:
        """The nodes with an integrator that shows in their messages, and not in their controls."""
        sent = self._integral_part(self.stack[:, self.nstates : self.stack.shape[1] - self.ncon])
        unseen = sent - sent @ _right_inverse(self._pushes) @ self._pushes
        return (abs(unseen) > np.sqrt(_DEPENDENT) * _largest(sent)).any((1, 2))

    @property
    def unstable(self) -> Bools:
        """The nodes with a pole that does not decay, apart from their integrators."""
        others = ~self._split.is_integrator
        poles = np.linalg.eigvals(restricted(self._modes[2], others, -np.ones(len(others))))
        growth = abs(poles + 1) - 1 if self.discrete else poles.real
        return np.asarray((growth > -_MARGINAL * abs(poles)).any(1))

    @cached_property
    def start(self) -> Floats:
        """The state at which each node gives a chosen `u`, as a matrix on ``[s; y; u]``.

        The other modes are at rest for these inputs, and the integrators make up the difference.
        What they cannot falls to the slowest modes, which let go of it most gently.
        """
        (forward, backward, motion), split, n = self._modes, self._split, self.nstates
        count, others = len(self.stack), ~split.is_integrator
        # This turns a constant drive of the states into the state at which they come to rest.
        settled = -backward @ np.linalg.solve(
            restricted(motion, others, split.rate), forward * others[..., None]
        )
        at_rest = settled @ self.stack[:, :n, n:]
        C, D = np.split(self._controls, [n], axis=2)
        wanted = np.concatenate([-D, np.tile(np.eye(self.ncon), (count, 1, 1))], axis=2)
        state = np.concatenate([at_rest, np.zeros((count, n, self.ncon))], axis=2)
        # A chain of integrators starts without a slope.
        state += backward @ _right_inverse(self._pushes)[..., : self.ncon] @ (wanted - C @ state)
        anywhere = split.sizes[..., None] * np.eye(n)
        # A slow mode is far off at rest, and only the square moves it back without the fast ones.
        slowest = settled @ settled @ anywhere * split.rate[:, None, None] ** 2
        for directions in backward * split.is_integrator[:, None], slowest, anywhere:
            effect = self._effect(self._controls, directions)
            state += directions @ _right_inverse(effect) @ (wanted - C @ state)
        # Where not every u can be had, the nearest is meant in the controls' own units.
        nearest = np.linalg.pinv(effect, rtol=_DEPENDENT)
        return state + anywhere @ nearest @ (wanted - C @ state)


def _largest(rows: Floats) -> Floats:
    return abs(rows).max(2, keepdims=True, initial=0)


def _right_inverse(rows: Floats) -> Floats:
    """The pseudo-inverse of each matrix, whose rank does not depend on the units of its rows."""
    sizes = np.where(rows.any(2, keepdims=True), _largest(rows), np.inf)
    return np.linalg.pinv(rows / sizes, rtol=_DEPENDENT) / sizes.swapaxes(1, 2)
