"""Many equal steps in a row, forwards for a response and backwards for its gradients."""

import numpy as np

from ....linalg.ragged import Floats, Ints
from .steps import Move, TunedEquations


class March:
    """One `step` after another, in time that grows with the entries of the loop."""

    def __init__(self, equations: TunedEquations, step: Move) -> None:
        self._equations = equations
        self._step = step

    def forward(self, v: Floats, count: int) -> Floats:
        """The variables after 0 to `count` steps."""
        samples = np.empty((count + 1, *v.shape))
        samples[0] = v
        for k in range(count):
            samples[k + 1] = self._step.forward(samples[k])[0]
        return samples

    def backward(self, v: Floats, loads: Floats, sources: Ints) -> tuple[Floats, Floats]:
        """The gradients by `v` and by the tuned entries of some weighted sums of the samples.

        ``loads[k, j]`` has the weights of sum j after ``k + 1`` steps from row ``sources[j]``.
        """
        equations = self._equations
        rights = []
        for _ in loads:
            v, right = self._step.forward(v)
            rights.append(right)
        p = np.zeros(loads.shape[1:])
        gradients = np.zeros((len(p), len(equations.places[0])))
        for load, right in zip(loads[::-1], rights[::-1], strict=True):
            p, left = self._step.backward(p + load)
            equations.add_gradients(left, right, sources, gradients)
        return p, gradients


class DenseMarch(March):
    """The step is a matrix, whose powers take many steps at once."""

    def __init__(self, equations: TunedEquations, step: Move) -> None:
        super().__init__(equations, step)
        matrix, self._right = step.forward(np.eye(len(equations.is_state)))
        self._powers = [matrix]

    def _power(self, doublings: int) -> Floats:
        while len(self._powers) <= doublings:
            self._powers.append(self._powers[-1] @ self._powers[-1])
        return self._powers[doublings]

    def forward(self, v: Floats, count: int) -> Floats:
        rows = np.empty(((count + 1) * len(v), v.shape[1]))
        rows[: len(v)] = v
        for doublings in range(count.bit_length()):
            done = len(v) << doublings
            later = rows[done : 2 * done]
            np.dot(rows[: len(later)], self._power(doublings), later)
        return rows.reshape(count + 1, *v.shape)

    def backward(self, v: Floats, loads: Floats, sources: Ints) -> tuple[Floats, Floats]:
        equations = self._equations
        count, sums, size = loads.shape
        samples = self.forward(v, count - 1)[:, sources]
        p = loads.reshape(-1, size).copy()
        for doublings in range((count - 1).bit_length()):
            apart = sums << doublings
            p[:-apart] += p[apart:] @ self._power(doublings).T
        # The sum over the steps of these products is all that the gradients need.
        products = p.reshape(count, sums, size).transpose(1, 2, 0) @ samples.swapaxes(0, 1)
        used, row = equations.tuned_rows
        left = self._step.backward(np.eye(size))[1][..., used].swapaxes(1, 2)
        slopes = (left[:, None] @ products @ self._right[:, None]).real.sum(0)
        gradients = slopes[:, row, equations.places[1]]
        return p[:sums] @ self._powers[0].T, gradients
