"""The anti-windup of a whole controller, which `with_limits` and the C both carry out."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...linalg.ragged import Bools, Floats, Ints, offsets
from ...network.nodes import Nodes
from ...network.parts import Parts
from ..fixed import FixedStates
from ..laws import Laws
from .agreement import agreed, frozen, joined
from .local import LocalControllers, Modal
from .runaway import runaway_node

_NAMED = 3


class AntiWindup(NamedTuple):
    """For a stack of nodes, what is taken back from the change of the state at a limit.

    First ``feedback @ excess`` is, where the excess is the `u` asked for less the `u` given. Then
    come the holds in turn, of which row ``r`` belongs to control ``r % ncon``. What is left of the
    change pushes that control by ``pushes[r] @ change``, and as much of that as adds to its excess
    is taken back along ``releases[r]``.

    An integrator that the nodes share has to go on following the neighbours, or one node at its
    limit would hold all the others back. So in the rows that are `shared`, only the push of the
    node's own measurements counts, which is ``own[r] @ [x; y]``.
    """

    feedback: Floats
    pushes: Floats
    releases: Floats
    shared: Bools
    own: Floats

    def take(self, chosen: Ints | int) -> "AntiWindup":
        """That of some nodes of the stack, or of one."""
        return AntiWindup(*(array[chosen] for array in self))

    def scaled(self, share: Floats) -> "AntiWindup":
        """For nodes whose states move their controls `share` times as far."""
        share = share[:, None, None]
        return self._replace(
            feedback=self.feedback / share,
            pushes=self.pushes * share,
            releases=self.releases / share,
            own=self.own * share,
        )


@dataclass(frozen=True, eq=False)
class WindupDesign:
    """The anti-windup `of_nodes`, for each of the `shapes`.

    If it was designed on the laws of groups, `of_laws` has it for each of their shapes.
    """

    shapes: list[LocalControllers]
    of_nodes: list[AntiWindup]
    of_laws: list[AntiWindup] | None


def design_anti_windup(
    parts: Parts, nodes: Nodes, fixed: FixedStates, laws: Laws | None, limited: Bools
) -> WindupDesign:
    """The anti-windup of `nodes`, whose `limited` controls are in their own order.

    The nodes of a group get that of their law, so that it does not depend on their neighbours.
    """
    shapes = LocalControllers.of(nodes)
    masks = [_by_node(limited, nodes, shape) for shape in shapes]
    if not limited.any():
        unlimited = None if laws is None else [*map(_none, LocalControllers.of(laws.nodes))]
        return WindupDesign(shapes, [*map(_none, shapes)], unlimited)
    echoes = agreed(nodes, shapes)
    sharing = [shares for _, shares in echoes]
    has_limit = np.bincount(nodes.axis("z").owner, limited, len(nodes)) > 0
    # The neighbours may be what keeps an unstable node stable, and reflection may undo that.
    for reflect in True, False:
        if laws is not None and _serves(laws, shapes, sharing, masks):
            of_laws, found = _of_groups(laws, shapes, masks, reflect)
        else:
            of_laws = None
            found = []
            for shape, (stack, shares), mask in zip(shapes, echoes, masks, strict=True):
                law = replace(shape, stack=stack) if shares.any() else shape
                nmeas = nodes.own["d"][shape.members[0]]
                found.append(_of_stack(law, shares, mask, nmeas, reflect))
        stacks = [
            _saturated(shape, *own, has_limit[shape.members] | (not reflect))
            for shape, own in zip(shapes, found, strict=True)
        ]
        node = runaway_node(joined(nodes, stacks), fixed, has_limit)
        if node is None:
            _refuse_unheld(parts, shapes)
            return WindupDesign(shapes, [design for design, _ in found], of_laws)
    raise ValueError(
        f"the messages between {parts.describe(node or 0)} and its neighbours make K itself "
        "unstable, so it would run away while its controls are at their limits, and no node can "
        "stop that alone; design with more weight on u, with links that form no cycle, or with "
        "structure='decentralized'"
    )


def _by_node(limited: Bools, nodes: Nodes, shape: LocalControllers) -> Bools:
    return limited[offsets(nodes.own["z"])[shape.members, None] + np.arange(shape.ncon)]


def _none(shape: LocalControllers) -> AntiWindup:
    count = len(shape.members)
    rows = np.zeros((count, 0, shape.nstates))
    feedback = np.zeros((count, shape.nstates, shape.ncon))
    return AntiWindup(feedback, rows, rows, np.zeros((count, 0), bool), rows)


def _of_stack(
    law: LocalControllers, shares: Bools, limited: Bools, nmeas: int, reflect: bool
) -> tuple[AntiWindup, Modal]:
    """The anti-windup, and the modes at a limit. A node that `shares` hears differences."""
    feedback = law.feedback(limited & reflect)
    # Reflecting a real pole reverses the lasting effect of an integrator on its control.
    law = law.under(feedback)
    pushes, releases = law.holds
    pushes = pushes * np.tile(limited, pushes.shape[1] // max(law.ncon, 1))[..., None]
    _, forward, backward, motion = law.modes
    drift = pushes @ backward @ motion @ forward
    measured = pushes @ law.stack[:, : law.nstates, law.stack.shape[2] - nmeas :]
    own = np.concatenate([drift, measured], axis=2)
    shared = law.is_sent & shares[:, None]
    return AntiWindup(feedback, pushes, releases, shared, own), law.modes


def _serves(
    laws: Laws, shapes: list[LocalControllers], shares: list[Bools], masks: list[Bools]
) -> bool:
    """Whether the laws show every shared integrator, and each group limits the same controls."""
    seen: dict[int, bytes] = {}
    for shape, own, mask in zip(shapes, shares, masks, strict=True):
        groups = laws.group[shape.members]
        if (own & ~laws.diffusive[groups]).any():
            return False
        for group, row in zip(groups.tolist(), mask, strict=True):
            if seen.setdefault(group, row.tobytes()) != row.tobytes():
                return False
    return True


def _of_groups(
    laws: Laws, shapes: list[LocalControllers], masks: list[Bools], reflect: bool
) -> tuple[list[AntiWindup], list[tuple[AntiWindup, Modal]]]:
    """The anti-windup of the laws, and for the nodes what `_of_stack` gives."""
    limited = {
        group: row
        for shape, mask in zip(shapes, masks, strict=True)
        for group, row in zip(laws.group[shape.members].tolist(), mask, strict=True)
    }
    # All laws send and hear one message, so those that fit one shape of node are in one stack.
    stacks = LocalControllers.of(laws.nodes)
    stack, place = np.zeros((2, len(laws.nodes)), np.int64)
    of_laws = []
    for k, law in enumerate(stacks):
        stack[law.members] = k
        place[law.members] = np.arange(len(law.members))
        mask = np.array([limited[group] for group in law.members.tolist()])
        nmeas = laws.nodes.own["d"][law.members[0]]
        of_laws.append(_of_stack(law, laws.diffusive[law.members], mask, nmeas, reflect))
    of_nodes = []
    for shape in shapes:
        groups = laws.group[shape.members]
        design, modes = of_laws[stack[groups[0]]]
        design = design.take(place[groups]).scaled(laws.share[shape.members])
        of_nodes.append((design, Modal(*(array[place[groups]] for array in modes))))
    return [design for design, _ in of_laws], of_nodes


def _saturated(shape: LocalControllers, design: AntiWindup, modes: Modal, is_open: Bools) -> Floats:
    """The nodes while their controls stand still, without the modes that are held.

    A node whose loop is not open has the plant to keep it stable, for which reflection stands in.
    """
    closed = np.repeat(~is_open[:, None], shape.ncon, axis=1)
    stack = shape.under(design.feedback + shape.feedback(closed)).stack.copy()
    n = shape.nstates
    stack[:, :n, :n] -= (
        design.releases.swapaxes(1, 2) @ (design.own * design.shared[..., None])[..., :n]
    )
    # A shared integrator goes on moving with the neighbours.
    held = modes.held & ~design.shared.any(1, keepdims=True)
    return frozen(shape, modes._replace(held=held), stack)


def _refuse_unheld(parts: Parts, shapes: list[LocalControllers]) -> None:
    nodes = np.sort(np.concatenate([shape.members[shape.unheld] for shape in shapes]))
    if len(nodes):
        more = f" and {len(nodes) - _NAMED:,} more" * (len(nodes) > _NAMED)
        raise ValueError(
            f"the controller of {', '.join(map(parts.describe, nodes[:_NAMED]))}{more} has an "
            "integrator that acts only through its messages, and cannot see the limits of other "
            "nodes, so it would wind up; integrate at the node that has the control"
        )
