"""The last word on a controller's failures: whether each leaves the loop stable, and its norm."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from .._progress import Progress
from ..controllers.failures import Failure, failed_parts
from ..linalg.dense.lyapunov import margins
from ..linalg.ragged import Sparse
from ..network.interconnect.feedback import IllPosedError
from ..network.network import Network, network_from, parts_of
from ..network.parts import Parts
from .check import COMPUTED_STATES, checked_h2, poles, stability, worst_pole
from .loops import loop_parts

# A failure is fragile if it leaves less than this share of the intact loop's margin.
_FRAGILE = 0.05


class Outcome(NamedTuple):
    """What one failure leaves. `evidence` is as in `Checked`, and with None nothing was shown.

    `pole` is a mode that is not stable, where one was sought and the loop is well-posed. A
    `fragile` loop is stable, but much nearer to instability than the intact one. `norm` is
    infinite for a loop that is not stable, and otherwise NaN if it was not asked for.
    """

    stable: bool
    pole: complex | None = None
    norm: float = math.inf
    evidence: str | None = None
    fragile: bool = False


def checked_failures(
    plant: Network,
    K: Network,
    failures: list[Failure],
    random: np.random.Generator,
    bar: Progress,
    *,
    correction: Sparse | None = None,
    deadline: float = math.inf,
    norms: bool = True,
) -> list[Outcome]:
    """The outcome of each failure, with `correction` added to the plant's `A`.

    A `deadline` may make the norms rougher. Stability is never cut short.
    """
    intact, outcomes = 0.0, []
    with contextlib.suppress(IllPosedError):
        intact = _margin(loop_parts(plant, K, correction=correction))
    for failure in failures:
        bar.step("failures")
        try:
            left = network_from(failed_parts(parts_of(K), failure))
            loop = loop_parts(plant, left, correction=correction)
        except IllPosedError:
            outcomes.append(Outcome(False, evidence="computed"))
            continue
        stable, evidence = stability(loop, random, bar)
        if not stable:
            outcomes.append(Outcome(False, worst_pole(loop, random), evidence=evidence))
            continue
        norm = math.nan
        if norms:
            norm, _, evidence = checked_h2(loop, random, bar, deadline)
        outcomes.append(Outcome(True, None, norm, evidence, _margin(loop) < _FRAGILE * intact))
    return outcomes


def _margin(loop: Parts) -> float:
    if loop.nodes.totals["x"] > COMPUTED_STATES:
        return math.inf
    return float(margins(poles(loop), loop.nodes.discrete).min(initial=math.inf))
