"""Moving the ideal derivatives of a controller into its plant, where the loop is proper."""

import control as ct
import numpy as np

from ..linalg.dense.realization import Realization
from ..network.labels import labels_of, spelled_out

# A Markov parameter that is this share of its terms is zero but for rounding.
_CANCELLED = 1e-10


def proper_pair(plant: ct.StateSpace, K: ct.LTI) -> tuple[ct.StateSpace, ct.LTI]:
    """A plant and a proper controller with the same loop at the controls, and the same labels.

    A measurement that `K` differentiates becomes ``(s + a) y``, and `K` reads that through the lag
    ``1 / (s + a)``. The response to the disturbances is not kept.
    """
    if not isinstance(K, ct.TransferFunction) or not (K.isctime() and plant.isctime()):
        return plant, K
    degrees = np.vectorize(len)
    excess = np.maximum((degrees(K.num_array) - degrees(K.den_array)).max(0), 0)
    finite = all(np.isfinite(part).all() for part in (*K.num_array.flat, *K.den_array.flat))
    if not (excess.any() and finite) or K.ninputs > plant.noutputs or K.noutputs > plant.ninputs:
        return plant, K
    system, (states, inputs, outputs) = Realization.of(plant), labels_of(plant)
    corners = np.abs(np.concatenate([np.roots(numerator) for numerator in K.num_array.flat]))
    corners = corners if corners.any() else abs(np.linalg.eigvals(system.A))
    rate = float(corners.max(initial=0)) or 1.0
    C, D, u = system.C.copy(), system.D.copy(), slice(plant.ninputs - K.noutputs, None)
    measured = spelled_out(outputs)[plant.noutputs - K.ninputs :]
    by_label = sorted(measured) == sorted(K.input_labels)
    denominators = K.den_array.copy()
    for column in np.flatnonzero(excess):
        row = measured.index(K.input_labels[column]) if by_label else column
        name, row, terms = measured[row], row - K.ninputs, 0.0
        for _ in range(excess[column]):
            if (abs(D[row, u]) > _CANCELLED * terms).any():
                raise ValueError(
                    f"the loop is not proper: K differentiates {name!r} more often than the plant "
                    "integrates its controls into it; filter the derivative with a lag"
                )
            D[row], terms = C[row] @ system.B, abs(C[row]) @ abs(system.B[:, u])
            C[row] = C[row] @ system.A + rate * C[row]
            for entries in denominators:
                entries[column] = np.polymul(entries[column], [1, rate])
    names = {"states": states, "inputs": inputs, "outputs": outputs}
    labels = {kind: spelled_out(words) for kind, words in names.items()}
    return ct.ss(system.A, system.B, C, D, plant.dt, **labels), ct.tf(
        K.num_array.tolist(),
        denominators.tolist(),
        K.dt,
        inputs=K.input_labels,
        outputs=K.output_labels,
    )
