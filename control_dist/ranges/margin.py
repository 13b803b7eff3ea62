"""`robust_stability`: by what factor all ranges may widen before some plant is unstable."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..controllers.robustness import Robustness
from ..linalg.blas import SERIAL_BLAS
from ..linalg.dense.realization import Realization
from ..linalg.ragged import Floats
from .instability import WIDENINGS, InstabilitySearch
from .loop import DENSE_STATES, UncertainLoop
from .plant import Uncertain
from .proof.covering import Allowance, cover
from .proof.form import LoopForm, MismatchError, find_form
from .proof.rational import NOT_RATIONAL, NoFormError
from .proof.watching import irrational_step

_CLOSE = 0.996  # The share of `upper` that the proof aims at.
_WORK = 9000  # For the ranges as they are given, in scalings of a small loop.
_OTHER_WORK = 3000  # For all wider boxes together, or all narrower ones.
_MOST_TRIES = 12  # Boxes that are tried in turn.
_FRESH_POINTS = 100  # At which the form is confirmed within the ranges,
_WIDER_POINTS = 40  # and in each wider box.


def robust_stability(plant: Uncertain, K: Any) -> Robustness:
    """Find by what factor all ranges may widen about the nominal values, with the loop stable.

    Parameters
    ----------
    plant : Uncertain
        The plants, from `uncertain`. Its function is also called beyond the ranges, where it may
        raise.
    K : Controller, StateSpace, TransferFunction or array_like
        The controller, for ``u = K y``.

    Returns
    -------
    Robustness
        It has these fields. All plants in the ranges are proven stable if ``lower >= 1``.

        ``lower``
            The loop is well-posed and stable for all values in the ranges widened by this factor.
        ``upper``, ``worst``
            The factor at which it is not stable, and a dict of those values. They are ``inf`` and
            None if no such plant was found within 64 times the ranges.
        ``evidence``
            'certificate' if ``lower`` is proven. 'searched' if nothing is, and then ``lower`` is 0
            and ``reason`` says why.

    Raises
    ------
    ValueError
        If `K` does not fit the plant, or the function fails within its ranges.
    TypeError
        If `plant` is not from `uncertain`.

    See Also
    --------
    margins : How much the gain and phase of each loop may change.

    Notes
    -----
    A proof needs a loop of at most 300 states whose matrices are rational in the parameters, as
    ``k / m`` is. Up to 24 states, the coefficients of a transfer function serve as well. A plant
    with dead times, or one that `Network.sample_locally` made, gets none.

    The proof covers all frequencies and the whole box, for a rational form that is found from
    calls of the function and confirmed at 100 more. There is no proof if the function compares or
    rounds a parameter, or gives it to a function of NumPy or `math` that is not rational. What
    another library or compiled code does with it is seen only through those calls.

    The parameters are constant in time. A mode on the boundary of stability that no output
    observes, such as a common angle, may drift.

    Examples
    --------
    Under unit feedback, ``gain / (s + 1)³`` is stable up to a gain of 8:

    >>> def lags(gain):
    ...     return cd.partition(cd.tracking_plant(ct.tf(gain, [1, 3, 3, 1])), 1, 1)
    >>> result = cd.robust_stability(cd.uncertain(lags, gain=(4, 6)), 1)
    >>> print(f"{result.lower:.2f} {result.upper:.2f} {result.worst['gain']:.2f} {result.evidence}")
    2.99 3.00 8.00 certificate
    """
    if not isinstance(plant, Uncertain):
        raise TypeError(
            f"robust_stability needs a plant from uncertain, not {type(plant).__name__}; give "
            "uncertain a function of the parameters and their ranges, or use margins on one plant"
        )
    return stability_margin(plant.cached(), K)


def stability_margin(
    plant: Uncertain,
    K: Any,
    widest: float = WIDENINGS[-1],
    deadline: float = math.inf,
    suspects: Sequence[Floats] = (),
) -> Robustness:
    """`robust_stability` up to the factor `widest`, and until `deadline` by `time.monotonic`.

    The search for an unstable plant begins with the `suspects`.
    """
    random = np.random.default_rng(0)
    loop = UncertainLoop(plant, K, random)
    if not (loop.is_stable(plant.centre) and loop.growth(plant.centre) < 0):
        nominal = plant.values(plant.centre)
        return Robustness(0.0, 0.0, nominal, "searched", "the nominal loop is not stable")
    search = InstabilitySearch(loop, random, deadline)
    reason = ""
    with SERIAL_BLAS:
        search.widen(widest, suspects)
        try:
            lower = _Proof(loop, search, random, deadline).widest(widest)
        except NoFormError as error:
            lower = 0.0
            reason = str(error)
    worst = None if search.point is None else plant.values(search.point)
    return Robustness(lower, search.upper, worst, "certificate" if lower else "searched", reason)


class _Proof:
    """The proof for ever wider boxes. What it finds unstable goes to the `search`."""

    def __init__(
        self,
        loop: UncertainLoop,
        search: InstabilitySearch,
        random: np.random.Generator,
        deadline: float,
    ) -> None:
        self._loop = loop
        self._search = search
        self._random = random
        self._deadline = deadline
        if not loop.is_small:
            raise NoFormError(f"the loop has over {DENSE_STATES} states")
        self._require_rational(1.0)
        # The forms, by the widening of the box in which each was confirmed.
        self._forms = {1.0: self._found(1.0)}

    def widest(self, limit: float) -> float:
        """The largest factor up to `limit` that can be proven. Raises `NoFormError` if none."""
        if self._search.upper > 1 and self._proves(1.0, Allowance(_WORK, self._deadline)):
            lower = self._bisected(1.0, limit, math.inf)
        else:
            lower = self._bisected(0.0, 1.0, 1.0)
        if not lower:
            raise NoFormError(self._excuse())
        if lower >= self._search.upper:
            # The function itself has the last word.
            raise NoFormError(NOT_RATIONAL)
        return lower

    def _bisected(self, lower: float, limit: float, failed: float) -> float:
        """Try the widest box that may be stable, and after a failure, one half way to it."""
        work: float = _OTHER_WORK
        for _ in range(_MOST_TRIES):
            aim = min(limit, _CLOSE * self._search.upper)
            factor = aim if aim < failed else math.sqrt(lower * failed) or failed / 2
            if factor <= lower or _CLOSE * failed <= lower or Allowance(work, self._deadline).spent:
                break
            allowance = Allowance(work * 2 / 3, self._deadline)
            if self._proves(factor, allowance):
                lower = factor
            else:
                failed = factor
            work = work / 3 + allowance.work
        return lower

    def _proves(self, factor: float, allowance: Allowance) -> bool:
        box = self._loop.plant.box(factor)
        if factor > 1 and not self._extend(factor):
            return False
        proven, suspect = cover(self._forms[max(factor, 1.0)], box, allowance)
        if suspect is not None:
            self._search.approach(np.clip(suspect, *box))
        return proven

    def _extend(self, factor: float) -> bool:
        """Whether a form holds in a wider box. Raises `NoFormError` if a narrower one was wrong."""
        plant = self._loop.plant
        confirmed = max(narrower for narrower in self._forms if narrower < factor)
        doubts = []
        try:
            self._require_rational(factor)
            try:
                form = self._forms[confirmed]
                self._forms[factor] = form.confirmed(plant.box(factor), _WIDER_POINTS, self._random)
            except MismatchError as mismatch:
                # Perhaps only the coordinates of a transfer function have jumped.
                doubts.append(mismatch.point)
                self._forms[factor] = self._found(factor, doubts)
        except (NoFormError, ValueError):
            if doubts and plant.factor(doubts[0]) <= confirmed:
                self._forms[confirmed] = self._found(confirmed, doubts)
            return False
        return True

    def _found(self, factor: float, doubts: Sequence[Floats] = ()) -> LoopForm:
        K = self._loop.controller()
        box = self._loop.plant.box(factor)
        return find_form(self._matrices, K, box, _FRESH_POINTS, self._random, doubts)

    def _require_rational(self, factor: float) -> None:
        plant = self._loop.plant
        if step := irrational_step(plant, plant.box(factor)):
            raise NoFormError(f"the plant's function applies {step} to its parameters")

    def _matrices(self, point: Floats) -> Realization:
        if Allowance(1, self._deadline).spent:
            raise NoFormError(self._excuse())
        return self._loop.matrices(point)

    def _excuse(self) -> str:
        late = Allowance(1, self._deadline).spent
        return f"the proof ran out of {'time' if late else 'work'}"
