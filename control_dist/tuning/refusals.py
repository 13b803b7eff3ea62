"""Why `h2tune` has no controller to give."""

from collections.abc import Sequence

import numpy as np

from .._errors import SynthesisError
from ..linalg.ragged import tally
from ..network.network import parts_of
from ..network.parts import Parts
from ..norms.drift import spell_pole
from .costs.modes import growth_rates
from .loop import Loop
from .pattern import Pattern
from .plant import Plant
from .stages import Start
from .start.local import static_gains
from .structure.request import Request

# An error names up to this many nodes, of those that take this share of the largest part in a mode.
_NAMED, _INVOLVED = 4, 0.1


def require_finite_norm(request: Request, plants: Sequence[Plant]) -> None:
    """Raise ValueError where, in continuous time, white noise would reach `z` at once."""
    if plants[0].discrete:
        return
    for parts in map(parts_of, request.models):
        _require_strictly_proper(parts)
    static = request.order == 0
    if not static.all():  # the others may send them filtered messages
        static &= request.links.received == 0
    if not static.any():
        return
    gains = static_gains(plants[0], len(static))
    pattern = Pattern(gains, [Loop.of(plant, gains) for plant in plants], loop_free=True)
    allowed = tally(gains.axis("z").owner[pattern.rows], len(static))
    for node in np.flatnonzero(static & (gains.own["d"] * gains.own["z"] > 0) & (allowed == 0))[:1]:
        raise ValueError(
            f"order is 0 at {parts_of(request.models[0]).describe(node)}, but a static gain would "
            "pass the white noise on its measurements straight to z, so the norm would be "
            "infinite; give it an order of 1, or sample the network with sample_locally"
        )


def _require_strictly_proper(parts: Parts) -> None:
    totals = parts.nodes.totals
    direct = parts.wiring.sparse(totals["x"] + parts.order["d"])[totals["x"] + parts.order["z"]]
    for z, d in np.transpose(direct.nonzero())[:1]:
        raise ValueError(
            f"the H2 norm is infinite: the disturbance {parts.words('d')[d]!r} feeds straight "
            f"through to {parts.words('z')[z]!r} of {parts.describe(parts.owner('z')[z])}; make "
            "D_zd zero, for example with a low-pass filter on the disturbance"
        )


def stabilisation_failure(
    closest: Start | None, request: Request, timed_out: bool
) -> SynthesisError:
    """The error that names the mode which stayed unstable in the `closest` attempt."""
    parts = parts_of(request.models[0])
    message = "h2tune found no stabilising controller" + " within time_limit" * timed_out
    if closest is not None and np.isfinite(closest.discount):
        message += ": " + _worst_mode(closest, parts)
    if timed_out:
        return SynthesisError(f"{message}; allow more time")
    remedies = ["more links" if len(request.links.width) else "messages"]
    remedies += ["a higher order"] + ["a shorter delay"] * bool(request.delay)
    remedies += ["models that differ less"] * (len(request.models) > 1)
    return SynthesisError(
        f"{message}; it may be a fixed mode, which no controller of this structure can move. Try "
        f"{', '.join(remedies)}, or a sensor or an actuator there. h2syn(net, "
        "structure='centralized') tells whether any controller can do it"
    )


def _worst_mode(closest: Start, parts: Parts) -> str:
    cost = closest.structure.cost
    modes = [model.worst_mode(closest.entries) for model in cost.models]
    worst = int(growth_rates(np.array([pole for pole, _ in modes]), parts.nodes.discrete).argmax())
    pole, participation = modes[worst]
    shares = np.bincount(cost.loops[worst].owner[: len(participation)], participation)
    nodes = np.argsort(-shares, kind="stable")[: np.sum(shares >= _INVOLVED * shares.max())]
    where = ", ".join(parts.describe(node) for node in nodes[:_NAMED])
    where += f" and {len(nodes) - _NAMED:,} more" * (len(nodes) > _NAMED)
    model = f" of model {worst}" * (len(modes) > 1)
    return f"the mode at {spell_pole(pole)}{model} stayed unstable, and it lives at {where}"
