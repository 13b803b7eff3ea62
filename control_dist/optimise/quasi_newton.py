"""Inverse Hessians that are learnt from steps `s` and the changes `y` of the gradient."""

from collections import deque

import numpy as np

from ..linalg.ragged import Floats
from .function import Preconditioner


class LimitedMemory:
    """L-BFGS (Nocedal, Math. Comp. 35, 1980), around a preconditioner that may change."""

    def __init__(self, memory: int) -> None:
        self._pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=memory)
        self.preconditioner: Preconditioner = lambda gradient: gradient
        self.needs_preconditioner = True

    def __bool__(self) -> bool:
        return bool(self._pairs)

    def forget(self) -> None:
        self._pairs.clear()

    def learn(self, s: Floats, y: Floats) -> None:
        if (curvature := float(s @ y)) > 0:
            self._pairs.append((s, y, curvature))

    def __matmul__(self, gradient: Floats) -> Floats:
        shares, gradient = [], gradient.copy()
        for s, y, curvature in reversed(self._pairs):
            shares.append(s @ gradient / curvature)
            gradient -= shares[-1] * y
        result = self.preconditioner(gradient)
        if self._pairs:
            _, y, curvature = self._pairs[-1]
            result = result * (curvature / (y @ self.preconditioner(y)))
        for (s, y, curvature), share in zip(self._pairs, reversed(shares), strict=True):
            result += (share - y @ result / curvature) * s
        return result


class FullMemory:
    """BFGS, which starts from the preconditioner. It remembers every kink that it has crossed."""

    def __init__(self) -> None:
        self._H: Floats | None = None
        self.preconditioner: Preconditioner = lambda gradient: gradient

    def __bool__(self) -> bool:
        return self._H is not None

    @property
    def needs_preconditioner(self) -> bool:
        return self._H is None

    def forget(self) -> None:
        self._H = None

    def learn(self, s: Floats, y: Floats) -> None:
        if not (curvature := float(s @ y)) > 0:
            return
        if self._H is None:
            self._H = np.array([self.preconditioner(unit) for unit in np.eye(len(s))])
            self._H *= curvature / (y @ self._H @ y)
        Hy = self._H @ y / curvature
        half = (1 + y @ Hy) / (2 * curvature) * s - Hy
        self._H += np.column_stack([s, half]) @ np.array([half, s])

    def __matmul__(self, gradient: Floats) -> Floats:
        return self.preconditioner(gradient) if self._H is None else self._H @ gradient
