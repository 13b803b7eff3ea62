"""An inverse Hessian that is learnt from steps `s` and the changes `y` of the gradient."""

from collections import deque

from ..linalg.ragged import Floats
from .problem import Preconditioner


class LimitedMemory:
    """L-BFGS (Nocedal, Math. Comp. 35, 1980), around a preconditioner that may change."""

    def __init__(self, memory: int) -> None:
        self._pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=memory)
        self.preconditioner: Preconditioner = lambda gradient: gradient

    def __bool__(self) -> bool:
        return bool(self._pairs)

    def forget(self) -> None:
        self._pairs.clear()

    def learn(self, s: Floats, y: Floats) -> None:
        curvature = float(s @ y)
        if curvature > 0:
            self._pairs.append((s, y, curvature))

    def __matmul__(self, gradient: Floats) -> Floats:
        shares = []
        gradient = gradient.copy()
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
