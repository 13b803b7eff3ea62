"""Why a search has no controller to give."""

import numpy as np

from ..._errors import SynthesisError
from ...linalg.ragged import tally
from ...network.network import parts_of
from ...network.parts import Parts
from ...norms.drift import spell_pole
from ..costs.modes import growth_rates
from ..request import TuningRequest
from ..start.drafts import Drafts
from ..start.local import static_gains
from .stabilisation import Start
from .structure import Structure, Task

# An error names up to this many nodes, of those that take this share of the largest part in a mode.
_NAMED, _INVOLVED = 4, 0.1


def require_static_gains(request: TuningRequest, task: Task, drafts: Drafts) -> None:
    """Raise ValueError where, in continuous time, a static gain would pass white noise to `z`."""
    static = request.order == 0
    if not static.all():  # the others may send them filtered messages
        static &= request.links.received == 0
    if drafts.plants[0].discrete or not static.any():
        return
    draft = drafts.draft(gains := static_gains(drafts.plants[0], len(static)))
    rows = Structure(task, draft).parametrisation.places[0]
    allowed = tally(draft.nodes.axis("xz").owner[rows], len(static))
    if (idle := static & (gains.own["d"] * gains.own["z"] > 0) & (allowed == 0)).any():
        raise ValueError(
            f"order is 0 at {parts_of(request.models[0]).describe(int(idle.argmax()))}, but a "
            "static gain would pass the white noise on its measurements straight to z, so the norm "
            "would be infinite; give it an order of 1, or sample the network with sample_locally"
        )


def search_failure(
    closest: Start | None, request: TuningRequest, timed_out: bool
) -> SynthesisError:
    """The error that names the mode which stayed unstable in the `closest` attempt."""
    if request.loop_free:
        return SynthesisError(
            "the controller's loops could not be removed with the closed loop stable; raise "
            "maxiter or time_limit, sample faster, or start from h2tune(net)"
        )
    parts = parts_of(request.models[0])
    message = "the search found no stabilising controller" + " within time_limit" * timed_out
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
    entries = closest.structure.parametrisation.entries(closest.x)[0]
    modes = [cost.worst_mode(entries) for cost in closest.energies]
    worst = int(growth_rates(np.array([pole for pole, _ in modes]), parts.nodes.discrete).argmax())
    pole, participation = modes[worst]
    shares = np.bincount(
        closest.structure.scenarios[worst].loop.owner[: len(participation)], participation
    )
    nodes = np.argsort(-shares, kind="stable")[: np.sum(shares >= _INVOLVED * shares.max())]
    where = ", ".join(parts.describe(node) for node in nodes[:_NAMED])
    where += f" and {len(nodes) - _NAMED:,} more" * (len(nodes) > _NAMED)
    model = f" of model {worst}" * (len(modes) > 1)
    return f"the mode at {spell_pole(pole)}{model} stayed unstable, and it lives at {where}"
