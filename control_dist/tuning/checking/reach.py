"""Modes that no controller, or none of the form that is asked, can make stable."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..._errors import InfeasibleError
from ...linalg.dense.lyapunov import margins
from ...linalg.ragged import inverse
from ...network.network import parts_of
from ...norms.components import MOST_STATES, component_poles, lumped_matrix
from ...norms.drift import corrected_parts, pencil_drift, spell_pole
from ...norms.modal import leading_states
from ..blocks.custom import Custom
from ..parametrisations.forms import Form
from ..plants.plant import Plant
from ..scenarios.model import Model

# A block is tried at so many random values.
_DRAWS = 8
# A gain is zero below this share of its terms.
_CANCELLED = 1e-11


def require_stabilisable(plants: Sequence[Plant], models: Sequence[Model]) -> None:
    """Raise `InfeasibleError` if no control moves, or no sensor sees, a mode that is not stable."""
    for model in models:
        name = f"model {plants[model.source].name!r}" if len(plants) > 1 else "the plant"
        plant, parts = model.plant, parts_of(model.network)
        A, B, C = plant.part("xs", "xs"), plant.part("xs", "u"), plant.part("y", "xs")
        for blocks, quality, words, remedy in (
            ([A.T, B.T], "stabilizable", "control moves", "an actuator"),
            ([A, C], "detectable", "measurement observes", "a sensor"),
        ):
            try:
                found = pencil_drift(
                    sp.vstack(blocks, format="csr"), parts.nodes.axis("x").local, plant.discrete
                )
            except ValueError:  # too many such modes to examine
                continue
            if not len(found.poles):
                continue
            worst = found.unstable.argmax()
            state = inverse(model.order["x"])[found.states[worst]]
            node = int(parts.owner("x")[state])
            raise InfeasibleError(
                f"{name} is not {quality}: no "
                f"{words} its mode at {spell_pole(found.poles[worst])}, which involves "
                f"{parts.words('x')[state]!r} of {parts.describe(node)}, so no controller can make "
                f"it stable; add {remedy} there, or damp the mode. If it models a disturbance or a "
                "weight, make that pole slightly stable",
                [node],
            )


def require_steady_gain(
    plants: Sequence[Plant], models: Sequence[Model], forms: Sequence[Form]
) -> None:
    """Raise `InfeasibleError` if these forms, the whole controller, leave a real pole unstable.

    A stable controller without gain at rest does not change the sign of the characteristic
    polynomial there. So an odd number of real unstable poles stays odd.
    """
    if not forms or not all(map(_washes_out, forms)):
        return
    for model in models:
        parts = corrected_parts(parts_of(model.network), model.drift.correction)
        totals = parts.nodes.totals
        n = totals["x"]
        if not 0 < n <= MOST_STATES:
            continue
        matrix = lumped_matrix(parts)
        rest = float(parts.nodes.discrete)
        # With feedthrough, a pole can also change sides through infinity.
        if matrix[n + totals["z"] :, n + totals["d"] :].count_nonzero():
            continue
        if np.linalg.slogdet(rest * np.eye(n) - matrix[:n, :n].toarray()).sign > 0:
            continue
        poles = component_poles(parts)
        real = poles[poles.imag == 0].real
        pole = real[abs(real - rest).argmin()] if real.max() <= rest else real.max()
        (states,) = leading_states(parts, np.array([pole]))
        node = int(parts.owner("x")[parts.words("x").index(states[0])])
        name = f"model {plants[model.source].name!r}" if len(plants) > 1 else "the plant"
        raise InfeasibleError(
            f"{name} has a real mode at {spell_pole(pole)}, in {' and '.join(map(repr, states))} "
            f"of {parts.describe(node)}, that no values of these blocks can make stable: they wash "
            "out steady signals, so they cannot move a real pole through "
            f"{'z = 1' if rest else 's = 0'}. Correct the model or its operating point, or use a "
            "block without a washout",
            [node],
        )


def _washes_out(form: Form) -> bool:
    """Whether the block is stable and has no gain at rest, at values all over its ranges."""
    if not form.order or form.width or len(form.integrators) or isinstance(form.block, Custom):
        return False
    random = np.random.default_rng(0)
    n = form.order
    for _ in range(_DRAWS):
        stack = form.matrices(form.drawn(form.start, random))
        A = stack[:, :n, :n]
        if not margins(np.linalg.eigvals(A), bool(form.period)).min() > 0:
            return False
        states = np.linalg.solve(bool(form.period) * np.eye(n) - A, stack[:, :n, n:])
        terms = abs(stack[:, n:, :n]) @ abs(states) + abs(stack[:, n:, n:])
        if (abs(stack[:, n:, :n] @ states + stack[:, n:, n:]) > _CANCELLED * terms).any():
            return False
    return True
