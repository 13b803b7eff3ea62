"""Putting blocks in the place of local controllers, and fitting them to those."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, minimize

from ...controllers.fixed import FixedStates
from ...controllers.parameters import Parameters
from ...linalg.dense.balancing import power_of_two
from ...linalg.ragged import Bools, Floats, Groups, offsets, transposed
from ...network.nodes import Links, Nodes
from ..parametrisations.differences import with_own_links
from ..parametrisations.draft import Draft
from ..parametrisations.forms import Form, response_of
from ..parametrisations.layout import FormLayout
from ..parametrisations.placing import with_block_links
from .messages import resized

# A fit compares responses at these multiples of the typical rate, off the axis and its poles.
_RATES = np.geomspace(0.01, 30, 12) * np.exp(1.4j)
_SET_POINTS = 1e-4


def formed(
    draft: Draft,
    forms: Sequence[Form],
    values: Sequence[Floats],
    block_links: Links,
    integral: Floats,
    least: float,
) -> Draft:
    """The draft whose nodes have these forms, with the links of those that send messages.

    `integral` has a weight for each measurement, in the order of the nodes. An integrator without
    one gets the `least` in its natural unit, or a norm would tune its gain away.
    """
    order = draft.nodes.own["x"].copy()
    for form in forms:
        order[form.members] = form.order
    draft = replace(draft, forms=tuple(forms), values=tuple(values))
    links = draft.nodes.links
    free = ~(draft.talking[links.receiver] | draft.talking[links.sender])
    links = Links(links.count, links.receiver, links.sender, links.width * free)
    links = with_own_links(with_block_links(links, block_links), draft.diffusive)
    draft = resized(draft, order, links)[0]
    nodes, fixed, sizes = draft.nodes, draft.fixed, draft.sizes.copy()
    owner = nodes.axis("xoz").owner
    is_block = draft.formed[owner]
    is_block[nodes.rows("o")] = False
    heard = np.isin(np.arange(nodes.matrix.shape[1]), nodes.columns("s"))
    replaced = sp.diags_array(1.0 * is_block) @ nodes.matrix @ sp.diags_array(1.0 * ~heard)
    matrix = sp.diags_array(1.0 * ~draft.talking[owner]) @ (nodes.matrix - replaced)
    weights = np.full(len(sizes), np.nan)
    weights[fixed.integrators] = np.where(is_block[fixed.integrators], np.nan, fixed.weights)
    for form, own in zip(forms, values, strict=True):
        layout = FormLayout(form, nodes)
        places = layout.rows, layout.columns
        matrix = matrix + sp.csr_array((layout.entries(own), places), matrix.shape)
        states = offsets(order)[form.members, None] + np.arange(form.order)
        state_sizes, message_sizes = form.sizes(own)
        sizes[states] = power_of_two(state_sizes)
        if form.width:
            draft = replace(draft, message_size=float(power_of_two(np.median(message_sizes))))
        alone, asked = _weights(form, own, nodes, integral)
        q = states[:, form.integrators[alone]]
        weights[q] = np.where(asked > 0, asked, least / sizes[q])
    integrators = np.flatnonzero(np.isfinite(weights))
    fixed = FixedStates(0, integrators, weights[integrators])
    return replace(
        draft, nodes=replace(nodes, matrix=sp.csr_array(matrix)), sizes=sizes, fixed=fixed
    )


def _weights(form: Form, values: Floats, nodes: Nodes, integral: Floats) -> tuple[Bools, Floats]:
    """Which integrators hear no message, and each member's weight on those."""
    asked = integral[offsets(nodes.own["d"])[form.members, None] + np.arange(form.shape[1])]
    rates = abs(form.integrands(values))
    alone = np.count_nonzero(rates[:, :, : form.width], (0, 2)) == 0
    gains = rates[:, alone, form.width :]
    gains *= np.count_nonzero(gains, 2)[:, :, None] == 1
    if (lacking := ((asked > 0) & ~gains.any(1)).any(1)).any():
        fault = (
            "integral asks for an integrator, and the block has none on that measurement; use a "
            "PID, or set that weight to 0"
        )
        if not alone.all():
            fault = "integral cannot weight what the nodes integrate together; ask for a Step"
        raise form.error(fault, form.slot[lacking.argmax()])
    return alone, (asked[:, None] / np.where(gains > 0, gains, np.inf)).sum(2)


def known_values(form: Form, parameters: Parameters | None) -> Floats | None:
    """The values that a controller's `parameters` give to the form, if they are for its kind."""
    rows = np.full((len(form.members), form.start.shape[1]), np.nan)
    for block, nodes, values in parameters.sets if parameters else ():
        layout = {name: value.shape[1:] for name, value in values.items()}
        if (block, layout) == (form.block._name, form.layout):
            _, own, theirs = np.intersect1d(form.members, nodes, return_indices=True)
            for name, columns in form.named(np.arange(rows.shape[1])[None]).items():
                rows[np.ix_(own, columns.ravel())] = values[name][theirs].reshape(-1, columns.size)
    first = np.unique(form.slot, return_index=True)[1]
    return None if np.isnan(rows).any() else form.allowed(rows[first])


def fitted_values(form: Form, nodes: Nodes, rate: float) -> Floats:
    """The values that bring the form's frequency response nearest to these local controllers."""
    points = np.exp(np.minimum(rate, 0.1) * _RATES) if nodes.discrete else rate * _RATES
    groups = Groups(*(nodes.own[kind] for kind in "xdz"))
    stacks = groups.gather(nodes.part("xz", "xd"), nodes.axis("xz"), nodes.axis("xd"))
    targets = np.zeros((len(points), len(form.members), *form.shape), complex)
    for members, stack in zip(groups, stacks, strict=True):
        _, own, theirs = np.intersect1d(form.members, members, return_indices=True)
        if len(own):
            targets[:, own] = response_of(
                stack[theirs], nodes.own["x"][members[0]], points[:, None]
            )[0]
    # The feedback decides whether the start is any good, so the set-points hardly count.
    counted = np.where(np.isin(range(form.shape[1]), form.block._site.errors), 1, _SET_POINTS)
    squares = (counted * abs(targets) ** 2).sum((2, 3), keepdims=True)
    weights = counted / np.where(squares.any(0), squares + 1e-2 * np.median(squares, 0), np.inf)

    def misfit(x: Floats) -> tuple[float, Floats]:
        G, left, right = response_of(form.matrices(form.values(x)), form.order, points[:, None])
        # The messages play no part in the fit.
        G = G[..., form.width :, form.width :]
        left = left[..., form.width :, :]
        right = right[..., form.width :]
        errors = weights * (G - targets).conj()
        slopes = 2 * (transposed(left) @ errors @ transposed(right)).real.sum(0)
        by_slot = np.zeros((len(form.leaders), len(form.support[0])))
        np.add.at(by_slot, form.slot, slopes[:, *form.support])
        gradient = form.jacobian(x)[:, :, : by_slot.shape[1]] @ by_slot[:, :, None]
        return float((errors * (G - targets)).real.sum()), gradient.ravel()

    if not form.size:
        return form.start
    options = {"maxiter": 300, "maxcor": 30, "ftol": 1e-15, "gtol": 1e-10}
    x, bounds = form.variables(form.start), Bounds(form.low, form.high)
    return form.values(minimize(misfit, x, jac=True, bounds=bounds, options=options).x)
