"""Sequential quadratic programming, for few unknowns.

Each step uses the gradient of every piece near the top, so a worst case needs no smoothing
(Apkarian and Noll, IEEE Trans. Autom. Control 51, 2006). The Hessian of the Lagrangian is learnt by
Powell's damped BFGS, and the line search is on an exact penalty function, with a second-order
correction (Nocedal and Wright, Numerical Optimization, 2006, chapter 18).
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..linalg.ragged import Floats, Ints
from .problem import Evaluation, Minimax, Monitor, Stop, begun
from .quadratic import QuadraticStep, Subproblem, solved


@dataclass(frozen=True)
class SqpSettings:
    """All that the solver can be told."""

    # A round of steps that lowers the penalty function by less than this is the last.
    tolerance: float = 1e-4
    # The tolerance grows by its first size after so many rounds, so that a creep ends.
    patience: float = 20
    # A step that promises less than this share of the tolerance is not worth taking.
    least_promise: float = 0.03
    # The steps in a round, which has one set of samples.
    steps: int = 10
    # The solver aims this far inside the constraints, so that rounding leaves them met.
    aim: float = 1e-4
    # A piece is in the working set if it is this near to the top, or to its limit.
    nearness: float = 1.2
    # The most pieces in the working set, beside one for each unknown.
    working_set: int = 40
    # The least and the first price of a violated constraint.
    least_penalty: float = 2.0
    # The highest such price, at which in effect only the constraints count.
    most_penalty: float = 1e4
    # The price grows by this factor while a step would leave over half of the violation.
    penalty_growth: float = 3.0
    # No first trial expects the worst piece to fall by more than this.
    largest_fall: float = 1.0
    # A trial is accepted if it falls by this share of what it promised (Armijo's rule).
    sufficient_fall: float = 1e-2
    # A step that lowers only the Lagrangian may violate a constraint by this much.
    excursion: float = 0.2
    # The most trials in one line search.
    trials: int = 12
    # The curvature along a step is taken to be at least this share of that expected.
    damping: float = 0.2
    # How often a move is tried again, if fresh samples find no value or a violation at its end.
    retreats: int = 3
    # The most steps back to the constraints, from an end just outside them.
    restoring_steps: int = 10


class _Linearisation(NamedTuple):
    """The pieces of the working set, which are the `chosen` ones, and their gradients."""

    chosen: Ints
    jacobian: Floats


class Sqp:
    """One solution of the `problem`, from the point `at`. It can be paused and resumed."""

    def __init__(
        self,
        problem: Minimax,
        at: Evaluation,
        settings: SqpSettings,
        monitor: Monitor,
        random: np.random.Generator,
    ) -> None:
        self.problem = problem
        self.at = at
        self._settings = settings
        self._monitor = monitor
        self._random = random
        self._penalty = settings.least_penalty
        self._restoring = not len(at.soft)
        self._root: Floats | None = None
        self._learnt = 0
        self._risen_from = math.inf
        self._linearisation: _Linearisation | None = None

    def solve(self) -> Stop:
        """Take rounds of steps until there is a reason to stop."""
        settings = self._settings
        rounds = 0
        value_at_reset = math.inf
        while not self._monitor.spent():
            start = self.at
            stop = self._round(settings.steps)
            if self._restoring and self.at.merit.feasible:
                return Stop.CONVERGED
            rounds += 1
            tolerance = settings.tolerance * (1 + rounds / settings.patience)
            if self.problem.noisy:
                # Only values from the same samples can be compared.
                start = self.problem.evaluate(start.x, gradient=False) or start
            fall = self._value(start) - self._value(self.at)
            if stop is None and fall > tolerance:
                continue
            # A Hessian that has learnt a kink stops short, so only one that is new can be trusted.
            stuck = value_at_reset - self._value(self.at) <= tolerance or self.at.x is start.x
            if stuck and (not self._learnt or value_at_reset < math.inf):
                return Stop.SPENT if self._monitor.spent() else stop or Stop.CONVERGED
            value_at_reset = self._value(self.at)
            self._forget()
        return Stop.SPENT

    def restore(self) -> None:
        """Step back to the constraints by the shortest way, if they are violated."""
        if self._restoring:
            return
        self._restoring = True
        self._penalty = self._settings.most_penalty
        for _ in range(self._settings.retreats):
            if self.at.merit.feasible:
                return
            self._round(self._settings.restoring_steps)
            # A step as short as the pieces' own error may fail, so the next aims further inside.
            self._settings = replace(self._settings, aim=4 * self._settings.aim)
            self._forget()

    def _round(self, steps: int) -> Stop | None:
        """Take some steps on one set of samples, and then draw others."""
        start = self.at
        stop = None
        for count in range(2 * steps):
            # A round that ended just after a rise would seem to have gained nothing.
            if count >= steps and self._value(self.at) <= self._risen_from:
                break
            if self._monitor.spent() or (self._restoring and self.at.merit.feasible):
                break
            stop = self._step()
            if stop:
                break
        if self.at is not start:
            self._confirm(start)
        return stop

    def _confirm(self, start: Evaluation) -> None:
        """Keep the round's move, or a part of it, if fresh samples find a value there."""
        x = self.at.x
        self._linearisation = None
        for _ in range(self._settings.retreats):
            if found := begun(self.problem, x, self._random):
                self.problem, self.at = found
                self._monitor.reached(self.at)
                return
            x = (x + start.x) / 2
            self._forget()
        self.at = start

    def _forget(self) -> None:
        self._root = None
        self._learnt = 0

    def _violation(self, at: Evaluation) -> float:
        return max(at.merit.hard + self._settings.aim, 0.0)

    def _value(self, at: Evaluation) -> float:
        """The exact penalty function."""
        soft = 0.0 if self._restoring else at.merit.soft
        return soft + self._penalty * self._violation(at)

    def _pieces(self, at: Evaluation) -> Floats:
        """All pieces, each measured from the level that it must stay below."""
        soft = at.soft - self.at.merit.soft - (math.inf if self._restoring else 0.0)
        return np.concatenate([soft, at.hard + self._settings.aim])

    def _linearised(self, at: Evaluation, kept: Ints) -> _Linearisation:
        """The pieces that are near their limits, and those that are `kept` in any case."""
        depths = np.concatenate([at.merit.soft - at.soft, self._violation(at) / 2 - at.hard])
        if self._restoring:
            depths[: len(at.soft)] = math.inf
        nearest = np.argsort(depths, kind="stable")[: self._settings.working_set + len(at.x)]
        chosen = np.union1d(nearest[depths[nearest] < self._settings.nearness], kept)
        if len(at.soft) and not self._restoring:
            chosen = np.union1d(chosen, [at.soft.argmax()])
        return _Linearisation(chosen, at.jacobian(chosen))

    def _first_root(self) -> Floats:
        """A factor of the inverse Hessian with which to begin."""
        preconditioner = self.problem.preconditioner(self.at, self._random)
        inverse = np.array([preconditioner(unit) for unit in np.eye(len(self.at.x))])
        try:
            return np.linalg.cholesky(inverse)
        except np.linalg.LinAlgError:
            return np.diag(np.sqrt(abs(inverse.diagonal())))

    def _step(self) -> Stop | None:
        at, problem = self.at, self.problem
        if not len(at.x):
            return Stop.STATIONARY
        if self._root is None:
            self._root = self._first_root()
        chosen, jacobian = self._linearisation or self._linearised(at, np.zeros(0, np.int64))
        if not np.isfinite(jacobian).all():
            return Stop.STATIONARY
        program = Subproblem(
            self._pieces(at)[chosen],
            jacobian @ self._root,
            chosen < len(at.soft),
            self._root,
            np.maximum(problem.low - at.x, -problem.reach),
            np.minimum(problem.high - at.x, problem.reach),
        )
        step = self._steered(program)
        if step is None:
            return Stop.STATIONARY
        promised = self._penalty * (self._violation(at) - step.slack) - step.level
        if self._is_futile(promised):
            return Stop.CONVERGED
        found = self._line_search(program, chosen, step, promised) if promised > 0 else None
        if found is None:
            return Stop.STATIONARY

        following, z = found
        active = step.multipliers > 0
        self._linearisation = self._linearised(following, chosen[active])
        rows = np.searchsorted(self._linearisation.chosen, chosen[active])
        change = self._linearisation.jacobian[rows] - jacobian[active]
        self._learn(z, step.multipliers[active] @ change @ self._root)
        self.at = following
        self._monitor.step(following)
        if not problem.noisy:
            self._monitor.reached(following)
        return None

    def _is_futile(self, promised: float) -> bool:
        """Whether a step that promises this fall is not worth trying."""
        least = self._settings.least_promise * self._settings.tolerance
        return promised < least and self.at.merit.feasible

    def _steered(self, program: Subproblem) -> QuadraticStep | None:
        """The step, at a price of violations that is high enough for it to lessen them."""
        settings = self._settings
        step = solved(program, self._penalty)
        if step is None or self._restoring:
            return step
        if step.slack > (self._violation(self.at) + settings.aim) / 2:
            self._penalty = min(settings.penalty_growth * self._penalty, settings.most_penalty)
            return solved(program, self._penalty)
        # Powell's rule keeps the price above the multipliers, and lets it fall back slowly.
        needed = max(2 * step.multipliers[~program.is_soft].sum(), settings.least_penalty)
        self._penalty = min(max(needed, (needed + self._penalty) / 2), settings.most_penalty)
        return step

    def _line_search(
        self, program: Subproblem, chosen: Ints, step: QuadraticStep, promised: float
    ) -> tuple[Evaluation, Floats] | None:
        """A point that is lower by enough, and the `z` that leads there."""
        settings = self._settings
        value = self._value(self.at)
        length = min(1.0, settings.largest_fall / max(-step.level, settings.tolerance))
        for count in range(settings.trials):
            z = length * step.z
            wanted = value - settings.sufficient_fall * length * promised
            trial = self._moved(program, z)
            if trial is not None and self._value(trial) < wanted:
                return trial, z
            if trial is not None and length == 1 and self._may_rise(trial, chosen, step):
                self._risen_from = wanted
                return trial, z
            self._monitor.rejected()
            if trial is not None and not count and length == 1:
                # Pieces that are curved rise along a good step, which this corrects.
                values = self._pieces(trial)[chosen] - program.slopes @ z
                again = solved(program._replace(values=values), self._penalty)
                if again and np.linalg.norm(again.z - z) < np.linalg.norm(z) / 2:
                    corrected = self._moved(program, again.z)
                    if corrected is not None and self._value(corrected) < wanted:
                        return corrected, again.z
            if self._monitor.spent():
                break
            rise = math.inf if trial is None else self._value(trial) - value
            vertex = length * promised / (2 * (length * promised + rise))
            length *= 0.25 if trial is None else min(max(vertex, 0.1), 0.5)
            if self._is_futile(length * promised):
                break
        return None

    def _may_rise(self, trial: Evaluation, chosen: Ints, step: QuadraticStep) -> bool:
        """Whether a full step is taken although it raises the penalty function.

        One price for all constraints is far too high for one that hardly binds, and would allow
        only a creep along it. So a step may lower just the Lagrangian, once the last such has paid.
        """
        if self._restoring or self.problem.noisy or self._value(self.at) > self._risen_from:
            return False
        rises = self._pieces(trial) - self._pieces(self.at)
        active = chosen[step.multipliers > 0]
        return bool(
            step.multipliers @ rises[chosen] < 0
            and trial.merit.soft < self.at.merit.soft
            and 0 < trial.merit.hard < self._settings.excursion
            and len(trial.soft) + trial.hard.argmax() in active
        )

    def _moved(self, program: Subproblem, z: Floats) -> Evaluation | None:
        x = np.clip(self.at.x + program.root @ z, self.problem.low, self.problem.high)
        return self.problem.evaluate(x)

    def _learn(self, s: Floats, y: Floats) -> None:
        """The BFGS update in product form, in the coordinates that make the Hessian one."""
        assert self._root is not None
        expected = float(s @ s)
        curvature = float(s @ y)
        if not (expected > 0 and math.isfinite(curvature)):
            return
        least = self._settings.damping * expected
        if curvature < least:
            share = (expected - least) / (expected - curvature)
            y = share * y + (1 - share) * s
            curvature = least
        row = s / math.sqrt(curvature * expected) - y / curvature
        self._root = self._root + np.outer(self._root @ s, row)
        self._learnt += 1
