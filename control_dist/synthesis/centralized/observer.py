"""The form that the optimal controllers of both norms share: an observer and a state feedback."""

from typing import Any

import numpy as np

from ...linalg.dense.precise import rounded
from ...linalg.dense.realization import Realization


def observer_based(model: Realization, F: Any, L: Any, N: Any) -> Realization:
    """``ξ⁺ = A ξ + B u − L e`` and ``u = F ξ + N e``, where ``e = y − C ξ − D u``.

    `model` is ``(A, B, C, D)``, from `u` to `y`. The result is rounded to double precision.
    """
    A, B, C, D = model.A, model.B, model.C, model.D
    if (abs(1 + np.linalg.eigvals(rounded(N @ D))) < 1e-6).any():
        # The optimum would need infinite gain. The cost is flat there, so step aside.
        N = N * (1 - 1e-4)
    loop = np.eye(len(N)) + N @ D
    C_K, D_K, drive = np.linalg.solve(loop, F - N @ C), np.linalg.solve(loop, N), B + L @ D
    controller = Realization(A + L @ C + drive @ C_K, drive @ D_K - L, C_K, D_K, model.discrete)
    return controller.mapped(rounded)
