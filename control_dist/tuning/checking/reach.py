"""Modes that no controller of any structure can make stable."""

from collections.abc import Sequence

import scipy.sparse as sp

from ..._errors import InfeasibleError
from ...linalg.ragged import inverse
from ...network.network import parts_of
from ...norms.drift import pencil_drift, spell_pole
from ..plants.plant import Plant
from ..scenarios.model import Model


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
