"""Putting blocks in the place of local controllers, and fitting them to those."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, minimize

from ...controllers.fixed import FixedStates
from ...controllers.parameters import Parameters
from ...linalg.dense.balancing import power_of_two
from ...linalg.ragged import Floats, Groups, offsets, transposed
from ...network.nodes import Nodes
from ..parametrisations.draft import Draft
from ..parametrisations.forms import Form, response_of
from .messages import resized

# A fit compares responses at these multiples of the typical rate, off the axis and its poles.
_RATES = np.geomspace(0.01, 30, 12) * np.exp(1.4j)


def formed(
    draft: Draft, forms: Sequence[Form], values: Sequence[Floats], integral: Floats, least: float
) -> Draft:
    """The draft whose nodes have these forms. Their messages stay as they are.

    `integral` has a weight for each measurement, in the order of the nodes. An integrator without
    one gets the `least` in its natural unit, or a norm would tune its gain away.
    """
    order = draft.nodes.own["x"].copy()
    for form in forms:
        order[form.members] = form.order
    draft = replace(
        resized(draft, order, draft.nodes.links)[0], forms=tuple(forms), values=tuple(values)
    )
    nodes, fixed, sizes = draft.nodes, draft.fixed, draft.sizes.copy()
    is_block = draft.formed[nodes.axis("xoz").owner]
    is_block[nodes.rows("o")] = False
    heard = np.isin(np.arange(nodes.matrix.shape[1]), nodes.columns("s"))
    replaced = sp.diags_array(1.0 * is_block) @ nodes.matrix @ sp.diags_array(1.0 * ~heard)
    matrix, weights = nodes.matrix - replaced, np.full(len(sizes), np.nan)
    weights[fixed.integrators] = np.where(is_block[fixed.integrators], np.nan, fixed.weights)
    for form, own in zip(forms, values, strict=True):
        matrix = matrix + sp.csr_array((form.entries(own), form.entry_places(nodes)), matrix.shape)
        states = form.places(nodes)[0][:, : form.order]
        sizes[states] = power_of_two(form.state_sizes(own))
        asked, q = _weights(form, own, nodes, integral), states[:, form.integrators]
        weights[q] = np.where(asked > 0, asked, least / sizes[q])
    integrators = np.flatnonzero(np.isfinite(weights))
    fixed = FixedStates(0, integrators, weights[integrators])
    return replace(
        draft, nodes=replace(nodes, matrix=sp.csr_array(matrix)), sizes=sizes, fixed=fixed
    )


def _weights(form: Form, values: Floats, nodes: Nodes, integral: Floats) -> Floats:
    """The weight on each integrator of each member that adds up one measurement."""
    asked = integral[offsets(nodes.own["d"])[form.members, None] + np.arange(form.shape[1])]
    gains = abs(form.matrices(values)[:, form.integrators, form.order :]) / (form.period or 1)
    gains *= np.count_nonzero(gains, 2)[:, :, None] == 1
    if (lacking := ((asked > 0) & ~gains.any(1)).any(1)).any():
        raise form.error(
            "integral asks for an integrator, and the block has none on that measurement; use a "
            "PID, or set that weight to 0",
            form.slot[lacking.argmax()],
        )
    return (asked[:, None] / np.where(gains > 0, gains, np.inf)).sum(2)


def known_values(form: Form, parameters: Parameters | None) -> Floats | None:
    """The values that a controller's `parameters` give to the form, if they are for its kind."""
    rows = np.full((len(form.members), form.start.shape[1]), np.nan)
    for block, nodes, values in parameters.sets if parameters else ():
        layout = {name: value.shape[1:] for name, value in values.items()}
        if (block, layout) == (type(form.block).__name__, form.layout):
            _, own, theirs = np.intersect1d(form.members, nodes, return_indices=True)
            rows[own] = np.hstack(
                [values[name][theirs].reshape(len(own), -1) for name in form.layout]
            )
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
            targets[:, own] = response_of(stack[theirs], form.shape[0], points[:, None])[0]
    squares = (abs(targets) ** 2).sum((2, 3), keepdims=True)
    weights = 1 / np.where(squares.any(0), squares + 1e-2 * np.median(squares, 0), np.inf)

    def misfit(x: Floats) -> tuple[float, Floats]:
        G, left, right = response_of(form.matrices(form.values(x)), form.shape[0], points[:, None])
        errors = weights * (G - targets).conj()
        slopes = 2 * (transposed(left) @ errors @ transposed(right)).real.sum(0)
        by_slot = form.by_slot(slopes[:, *form.support].reshape(1, -1))[0]
        gradient = form.jacobian(x)[:, :, : by_slot.shape[1]] @ by_slot[:, :, None]
        return float((errors * (G - targets)).real.sum()), gradient.ravel()

    if not form.size:
        return form.start
    options = {"maxiter": 300, "maxcor": 30, "ftol": 1e-15, "gtol": 1e-10}
    x, bounds = form.variables(form.start), Bounds(form.low, form.high)
    return form.values(minimize(misfit, x, jac=True, bounds=bounds, options=options).x)
