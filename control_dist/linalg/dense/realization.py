"""A system as four dense matrices, of any sizes, zero included."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np

from ..ragged import Floats
from .balancing import balancing


@dataclass(frozen=True, eq=False)
class Realization:
    """``[x⁺; y] = [A B; C D] [x; u]``, with ``ẋ`` for ``x⁺`` in continuous time."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    discrete: bool

    @classmethod
    def of(cls, sys: ct.StateSpace) -> "Realization":
        """The matrices of a `StateSpace`, where ``dt=None`` counts as continuous time."""
        A, B, C, D = (np.asarray(part, float) for part in (sys.A, sys.B, sys.C, sys.D))
        for name, part in zip("ABCD", (A, B, C, D), strict=True):
            if not np.isfinite(part).all():
                raise ValueError(f"{name} of {sys.name!r} holds NaN or inf; give finite numbers")
        return cls(A, B, C, D, bool(sys.isdtime(strict=True)))

    @classmethod
    def split(cls, matrix: Floats, nstates: int, discrete: bool) -> "Realization":
        """The system whose ``[A B; C D]`` is `matrix`."""
        top, bottom = matrix[:nstates], matrix[nstates:]
        n = nstates
        return cls(top[:, :n], top[:, n:], bottom[:, :n], bottom[:, n:], discrete)

    def matrix(self) -> Floats:
        """``[A B; C D]``."""
        return np.block([[self.A, self.B], [self.C, self.D]])

    def mapped(self, function: Callable[[Any], Any]) -> "Realization":
        """The system with `function` applied to each matrix."""
        A, B, C, D = map(function, (self.A, self.B, self.C, self.D))
        return Realization(A, B, C, D, self.discrete)

    def dual(self) -> "Realization":
        """The transposed system."""
        return Realization(self.A.T, self.C.T, self.B.T, self.D.T, self.discrete)

    def part(self, outputs: slice, inputs: slice) -> "Realization":
        """The system from some inputs to some outputs."""
        return replace(self, B=self.B[:, inputs], C=self.C[outputs], D=self.D[outputs, inputs])

    def rescaled(
        self, states: Floats, inputs: Floats | float = 1.0, outputs: Floats | float = 1.0
    ) -> "Realization":
        """The system with each signal measured in a new unit: ``x = states * new x``."""
        per_state, per_output = states[:, None], np.reshape(outputs, (-1, 1))
        return Realization(
            self.A * states / per_state,
            self.B * inputs / per_state,
            self.C * states / per_output,
            self.D * inputs / per_output,
            self.discrete,
        )

    def balanced(self) -> "Realization":
        """The system with states of like size, scaled by powers of two, and so exactly."""
        n = len(self.A)
        graph = np.zeros((n + 1, n + 1))
        graph[:n, :n] = self.A
        graph[:n, n], graph[n, :n] = abs(self.B).max(1, initial=0), abs(self.C).max(0, initial=0)
        scale = balancing(graph)
        return self.rescaled(scale[:n] / scale[n])

    def closed_by(self, controller: "Realization") -> "Realization":
        """The loop under ``u = K y``, where `u` and `y` are the last inputs and outputs.

        Raises `numpy.linalg.LinAlgError` if the algebraic loop is singular.
        """
        (ncon, nmeas), n, k = controller.D.shape, len(self.A), len(controller.A)
        nz, nd = self.D.shape[0] - nmeas, self.D.shape[1] - ncon
        y = np.hstack([self.C[nz:], np.zeros((nmeas, k)), self.D[nz:, :nd]])
        u = np.hstack([np.zeros((ncon, n)), controller.C, np.zeros((ncon, nd))]) + controller.D @ y
        D_yu = self.D[nz:, nd:]
        u = np.linalg.solve(np.eye(ncon) - controller.D @ D_yu, u)
        rows = [
            np.hstack([self.A, np.zeros((n, k)), self.B[:, :nd]]) + self.B[:, nd:] @ u,
            np.hstack([np.zeros((k, n)), controller.A, np.zeros((k, nd))])
            + controller.B @ (y + D_yu @ u),
            np.hstack([self.C[:nz], np.zeros((nz, k)), self.D[:nz, :nd]]) + self.D[:nz, nd:] @ u,
        ]
        return Realization.split(np.vstack(rows), n + k, self.discrete)
