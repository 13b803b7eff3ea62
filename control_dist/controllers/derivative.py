"""Closing a loop with a controller that differentiates, such as an ideal PID.

Such a controller has no state-space form. It is split as ``K = K0 + s D1 + s² D2 + ...``, with `K0`
proper, and the plant's own equations give the derivatives of the measurements.
"""

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np
from scipy.linalg import block_diag

from ..linalg.dense.realization import Realization
from ..linalg.ragged import Floats
from ..network.labels import labels_of
from ..network.reading.systems import as_state_space

# A Markov parameter that is this share of its terms is zero but for rounding.
_CANCELLED = 1e-10


def differentiates(K: Any) -> bool:
    """Whether `K` is an improper transfer function of continuous time."""
    if not (isinstance(K, ct.TransferFunction) and K.isctime()):
        return False
    entries = list(zip(K.num_array.flat, K.den_array.flat, strict=True))
    finite = all(np.isfinite(part).all() for entry in entries for part in entry)
    return finite and any(len(numerator) > len(denominator) for numerator, denominator in entries)


def split_derivatives(K: ct.TransferFunction) -> tuple[Realization, Floats]:
    """`K0`, and the stack of `D1`, `D2` and so on."""
    degrees = np.vectorize(len)
    highest = (degrees(K.num_array) - degrees(K.den_array)).max()
    gains = np.zeros((highest, K.noutputs, K.ninputs))
    numerators = K.num_array.copy()
    for (row, column), denominator in np.ndenumerate(K.den_array):
        rest = np.array(numerators[row, column], float)
        while len(rest) > len(denominator):
            gain = rest[0] / denominator[0]
            gains[len(rest) - len(denominator) - 1, row, column] = gain
            rest[: len(denominator)] -= gain * denominator
            rest = rest[1:]
        numerators[row, column] = rest
    proper = ct.tf(numerators.tolist(), K.den_array.tolist())
    return Realization.of(as_state_space(proper, "the controller")), gains


def ideal_loop(plant: ct.StateSpace, K: ct.TransferFunction) -> Realization:
    """The closed loop from `d` to `z`. Raises ValueError, naming the signals, if it is not proper.

    Raises `numpy.linalg.LinAlgError` if it is ill-posed.
    """
    _, inputs, outputs = labels_of(plant)
    extended, controller, highest = _with_derivatives(plant, K)
    loop = extended.closed_by(controller)
    B = np.split(loop.B, highest + 1, axis=1)
    D = np.split(loop.D, highest + 1, axis=1)
    terms = np.zeros(D[0].shape)
    # Since s (sI − A)⁻¹ = I + A (sI − A)⁻¹, each derivative of d folds into the one below it.
    for power in range(highest, 0, -1):
        _require_none(abs(D[power]) > _CANCELLED * terms, inputs, outputs)
        terms = abs(D[power - 1]) + abs(loop.C) @ abs(B[power])
        D[power - 1] = D[power - 1] + loop.C @ B[power]
        B[power - 1] = B[power - 1] + loop.A @ B[power]
    return Realization(loop.A, B[0], loop.C, D[0], False)


def proper_pair(plant: ct.StateSpace, K: ct.LTI) -> tuple[ct.StateSpace, ct.StateSpace]:
    """A plant and a proper controller with the same loop from `d` to `z`, and the same controls.

    The plant gains measurements: what the derivatives of `K` add to each control. Raises ValueError
    if `K` differentiates a measurement that `d` reaches directly.
    """
    if not differentiates(K):
        return plant, K
    extended, controller, highest = _with_derivatives(plant, K)
    nd = plant.ninputs - K.noutputs
    derivatives = np.arange(nd, nd * (highest + 1))
    reached = extended.D[-K.noutputs :, derivatives].reshape(K.noutputs, highest, nd).any(axis=1)
    inputs = labels_of(plant)[1]
    _require_none(reached, inputs, inputs[nd:])
    B, D = (np.delete(matrix, derivatives, axis=1) for matrix in (extended.B, extended.D))
    return (
        ct.ss(extended.A, B, extended.C, D, plant.dt),
        ct.ss(controller.A, controller.B, controller.C, controller.D, plant.dt),
    )


def _with_derivatives(
    plant: ct.StateSpace, K: ct.TransferFunction
) -> tuple[Realization, Realization, int]:
    """The plant from ``[d, ḋ, ..., u]`` to ``[z, y, w]``, its controller, and the highest power.

    `w` is ``D1 ẏ + D2 ÿ + ...``, so the controller is ``u = K0 y + w``.
    """
    K0, gains = split_derivatives(K)
    system = Realization.of(plant)
    n = len(system.A)
    first_u = n + plant.ninputs - K.noutputs
    nd = first_u - n
    matrix = np.insert(system.matrix(), np.full(nd * len(gains), first_u), 0.0, axis=1)
    u = slice(-K.noutputs, None)
    y = matrix[-K.ninputs :]
    w = np.zeros((K.noutputs, matrix.shape[1]))
    terms = np.zeros((K.ninputs, K.noutputs))
    for power, gain in enumerate(gains):
        direct = (abs(y[:, u]) > _CANCELLED * terms).any(axis=1) & gains[power:].any(axis=(0, 1))
        if direct.any():
            name = labels_of(plant)[2][direct.argmax() - K.ninputs]
            raise ValueError(
                f"the loop is not proper: K differentiates {name!r} more often than the plant "
                "integrates its controls into it; filter the derivative with a lag"
            )
        terms = abs(y[:, :n]) @ abs(matrix[:n, u])
        derivative = y[:, :n] @ matrix[:n]
        derivative[:, first_u : -K.noutputs] += y[:, n : n + nd * len(gains)]
        y = derivative
        w += gain @ y
    controller = Realization(
        K0.A,
        block_diag(K0.B, np.zeros((0, K.noutputs))),
        K0.C,
        np.hstack([K0.D, np.eye(K.noutputs)]),
        False,
    )
    return Realization.split(np.vstack([matrix, w]), n, False), controller, len(gains)


def _require_none(improper: Any, inputs: Sequence[str], outputs: Sequence[str]) -> None:
    if improper.any():
        row, column = np.argwhere(improper)[0]
        raise ValueError(
            f"the loop from {inputs[column]!r} to {outputs[row]!r} is not proper, since K "
            "differentiates that input; choose other signals, or filter the derivative with a lag"
        )
