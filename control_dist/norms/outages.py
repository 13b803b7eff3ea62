"""The last word on a controller's failures: whether each leaves the loop stable, and its norm.

Where they are few or the loop is small, each loop is closed and checked. Otherwise one frequency
sweep of the intact loop judges them all, and only what it leaves in doubt is closed.
"""

import contextlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._progress import Progress
from ..controllers.failures import Failure, failed_parts, link_numbers
from ..linalg.dense.lyapunov import margins
from ..linalg.ragged import Ints, Sparse, owners, selector
from ..network.interconnect.feedback import IllPosedError
from ..network.network import Network, network_from, parts_of
from ..network.parts import Parts
from .adi import Decay, Trend
from .check import (
    QUICK_STATES,
    Checked,
    checked_h2,
    free_parts,
    most_steps,
    poles,
    stability,
    worst_pole,
)
from .drift import network_drift
from .frequency.deletions import Deletions, Verdicts, require_time
from .loops import joined, loop_parts, with_correction

# A failure is fragile if it leaves less than this share of the intact loop's margin.
_FRAGILE = 0.05
# So many loops are closed at any size. Of the unstable ones that a sweep finds, these get a pole.
_FEW = 4
# So many small loops are closed. One of `_SMALL_STATES` counts twice, and the work is cubic.
_MOST_LOOPS, _SMALL_STATES = 400, 80
# A failure that deletes more variables than this would fill the sweep's factors.
_MOST_DELETED = 32


class Aftermath(NamedTuple):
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
    allow_drift: bool = False,
    patience: float = 1,
    cutoff: float = math.inf,
) -> list[Aftermath]:
    """The outcome of each failure, with `correction` added to the plant's `A`.

    A `deadline` may make the norms rougher. Stability is never cut short. With `allow_drift`, a
    mode of the controller on the boundary of stability is set aside if it does not reach `u`.
    More `patience` closes that many times more loops before a sweep is preferred. At the `cutoff`
    the work is given up, with a `TimeoutError`.
    """
    loops = FailedLoops(plant, K, random, bar, correction, deadline, norms, allow_drift, cutoff)
    outcomes = {} if are_few(plant, K, len(failures), patience) else loops.swept(failures)
    return [outcomes.get(failure) or loops.closed(failure) for failure in failures]


def are_few(plant: Network, K: Network, count: int, patience: float) -> bool:
    """Whether closing so many loops takes no more than seconds, times the `patience`."""
    work = count * (1 + ((plant.nstates + K.nstates) / _SMALL_STATES) ** 3)
    return count <= _FEW or work <= patience * _MOST_LOOPS


@dataclass
class FailedLoops:
    """The two ways to an outcome, with the arguments of `checked_failures`."""

    plant: Network
    K: Network
    random: np.random.Generator
    bar: Progress
    correction: Sparse | None
    deadline: float
    norms: bool
    allow_drift: bool
    cutoff: float = math.inf

    def closed(self, failure: Failure) -> Aftermath:
        """The outcome from the loop that is left."""
        require_time(self.cutoff)
        self.bar.step("failures")
        try:
            loop = self._loop(failure)
        except IllPosedError:
            return Aftermath(False, evidence="computed")
        stable, evidence, margin = self._stability(loop)
        if not stable:
            return Aftermath(False, worst_pole(loop, self.random), evidence=evidence)
        norm = math.nan
        if self.norms:
            norm, _, evidence = checked_h2(loop, self.random, self.bar, self.deadline)
        return Aftermath(True, None, norm, evidence, margin < _FRAGILE * self._intact_margin)

    def swept(self, failures: list[Failure]) -> dict[Failure, Aftermath]:
        """The outcomes that a sweep settles. It needs an intact loop that is stable."""
        deleted = _deleted(parts_of(self.plant), parts_of(self.K), failures)
        sizes = np.diff(deleted.indptr)
        chosen = np.flatnonzero((sizes > 0) & (sizes <= _MOST_DELETED))
        verdicts, intact = None, Checked()
        with contextlib.suppress(IllPosedError, np.linalg.LinAlgError):
            if len(chosen) > _FEW:
                verdicts, intact = self._verdicts(deleted[chosen].indices, sizes[chosen])
        if verdicts is None:
            return {}
        # The sweep's norms share the error of this one, which their ratios to it then lose.
        outcomes, confirmed = {Failure(): Aftermath(True, None, intact.value, intact.evidence)}, 0
        norms = intact.value * np.sqrt(np.maximum(1 + verdicts.change, 0))
        for k in np.flatnonzero(~verdicts.doubtful):
            failure = failures[chosen[k]]
            if verdicts.stable[k]:
                fragile = bool(verdicts.least[k] < _FRAGILE)
                outcome = Aftermath(True, None, float(norms[k]), "estimated", fragile)
                if math.isinf(intact.value):  # the failure may cut the direct path that makes it so
                    norm = checked_h2(self._loop(failure), self.random, self.bar, self.deadline)
                    outcome = outcome._replace(norm=norm.value)
            elif confirmed < _FEW or (verdicts.marginal[k] and self._drifts(failure)):
                outcome = self.closed(failure)
                confirmed += not outcome.stable
            else:
                outcome = Aftermath(False, evidence="estimated")
            outcomes[failure] = outcome
        return outcomes

    def _verdicts(self, variables: Ints, sizes: Ints) -> tuple[Verdicts | None, Checked]:
        """The sweep's verdicts, and the intact norm."""
        loop = loop_parts(self.plant, self.K, correction=self.correction)
        decay = Decay(free_parts(loop), self.random)
        if decay.search(most_steps(loop), self.bar) is not Trend.DECAYS:
            return None, Checked()
        intact = Checked(math.nan, math.nan, "estimated")
        if self.norms:
            intact = checked_h2(loop, self.random, self.bar, self.deadline)
        whole = with_correction(joined(parts_of(self.plant), parts_of(self.K)), self.correction)
        deletions = Deletions(whole, variables, sizes, self.random)
        rates, norms = decay.unit * decay.rates, math.isfinite(intact.value)
        return deletions.judged(rates, norms, self.deadline, self.bar, self.cutoff), intact

    def _loop(self, failure: Failure) -> Parts:
        left, correction = failed_parts(parts_of(self.K), failure), self.correction
        if self.allow_drift and (own := network_drift(left).correction).nnz:
            if correction is None:
                correction = sp.csr_array(2 * (self.plant.nstates,))
            correction = sp.block_diag([correction, own], format="csr")
        return loop_parts(self.plant, network_from(left), correction=correction)

    def _drifts(self, failure: Failure) -> bool:
        if not self.allow_drift:
            return False
        return bool(network_drift(failed_parts(parts_of(self.K), failure)).correction.nnz)

    def _stability(self, loop: Parts) -> tuple[bool, str | None, float]:
        """Whether a loop is stable, the evidence, and a margin to compare with the intact one's.

        That is the slowest rate of decay or, on a large network, one over the ADI steps.
        """
        large = self.plant.nstates + self.K.nstates > QUICK_STATES
        if large:
            with contextlib.suppress(np.linalg.LinAlgError):
                decay = Decay(free_parts(loop), self.random)
                trend = decay.search(most_steps(loop), self.bar)
                if trend is not Trend.UNDECIDED:
                    return trend is Trend.DECAYS, "estimated", 1 / (1 + len(decay.rates))
        stable, evidence = stability(loop, self.random, self.bar)
        if large or not stable:
            return stable, evidence, 0.0
        return (
            True,
            evidence,
            float(margins(poles(loop), loop.nodes.discrete).min(initial=math.inf)),
        )

    @cached_property
    def _intact_margin(self) -> float:
        with contextlib.suppress(IllPosedError):
            stable, _, margin = self._stability(self._loop(Failure()))
            return margin if stable else 0.0
        return 0.0


def _deleted(plant: Parts, K: Parts, failures: list[Failure]) -> Sparse:
    """A row for each failure, with an entry at each variable of `joined` that it deletes.

    A node that is off loses its states, its `u` and what it sends. What it hears is then unread.
    """
    nodes, links, before = K.nodes, K.nodes.links, plant.nodes.totals
    link, count = owners(links.width), len(links.width)
    u_owner = nodes.axis("zy").owner[K.positions("zy")]
    x = before["x"] + np.arange(nodes.totals["x"])
    s = before["x"] + len(x) + before["s"] + np.arange(len(link))
    u = before["x"] + len(x) + before["s"] + len(s) + np.arange(len(u_owner))
    size = before["x"] + len(x) + before["s"] + len(s) + len(u)
    # The causes are the links and then the nodes.
    causes = [link, count + links.sender[link], count + owners(nodes.own["x"]), count + u_owner]
    effects = selector(np.concatenate(causes), count + len(nodes)).T @ selector(
        np.concatenate([s, s, x, u]), size
    )
    pairs = np.array([pair for failure in failures for pair in failure.links], np.int64)
    off = np.array([node for failure in failures for node in failure.nodes], np.int64)
    counts = np.array([(len(failure.links), len(failure.nodes)) for failure in failures])
    failure = np.concatenate([owners(counts[:, 0]), owners(counts[:, 1])])
    cause = np.concatenate([link_numbers(links, pairs.reshape(-1, 2)), count + off])
    return (
        selector(failure, len(failures)).T @ selector(cause, effects.shape[0]) @ effects
    ).tocsr()
