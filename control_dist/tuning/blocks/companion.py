"""A realization of a transfer matrix that is smooth in its coefficients."""

import control as ct
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...linalg.ragged import Bools, Floats
from ...network.reading.graphs import real_array

# A polynomial vanishes at 1 if its coefficients cancel to this share.
_CANCELLED = 1e-14


def companion(system: ct.TransferFunction, sends: bool = False) -> Floats:
    """``[A B; C D]`` with each entry in companion form, where an integrator comes last.

    Entries of one row or column share their integrator. With one each, the differences of those
    states could never be moved, and no loop would be stable. In a system that `sends` messages,
    outputs that are multiples of one integral share it too.
    """
    point = float(system.isdtime(strict=True))
    D = np.zeros((system.noutputs, system.ninputs))
    fractions = {}
    for entry in np.ndindex(D.shape):
        above = real_array(system.num_array[entry], "its transfer function")
        below = real_array(system.den_array[entry], "its transfer function")
        if len(below) < len(above):
            raise ValueError("its transfer function is not proper")
        above = np.pad(above, (len(below) - len(above), 0)) / below[0]
        below = below / below[0]
        D[entry] = above[0]
        fractions[entry] = (above - above[0] * below)[1:], below

    integrates = [_has_simple_root(below, point) for _, below in fractions.values()]
    shared, by_input, by_output = _shared_integrators(np.reshape(integrates, D.shape))
    outputs, inputs = np.eye(system.noutputs), np.eye(system.ninputs)
    residues = np.zeros(D.shape)
    A, B, C = [], [], []
    for (i, j), (above, below) in fractions.items():
        if shared[i, j]:
            below = _deflated(below, point)
            residues[i, j] = np.polyval(above, point) / np.polyval(below, point)
            above = _deflated(above - residues[i, j] * below, point)
        order = len(above)
        A.append(np.eye(order, k=-1) - np.eye(order, 1) * below[1:])
        B.append(np.eye(order, 1) * inputs[j])
        C.append(outputs[:, [i]] * above)
    if sends and shared.any() and _has_rank_one(residues):
        first = shared.any(1).argmax()
        column = abs(residues[first]).argmax()
        B.append(residues[[first]])
        C.append(residues[:, [column]] / residues[first, column])
    else:
        B.append(np.vstack([inputs[by_input], residues[by_output]]))
        C.append(np.hstack([residues[:, by_input], outputs[:, by_output]]))
    A.append(point * np.eye(len(B[-1])))
    return np.block([[la.block_diag(*A), np.vstack(B)], [np.hstack(C), D]])


def _has_rank_one(matrix: Floats) -> bool:
    """Whether every minor of two rows and two columns cancels, in any units."""
    products = matrix[:, None, :, None] * matrix[None, :, None, :]
    return bool(np.allclose(products, products.swapaxes(2, 3), rtol=1e-12, atol=0))


def _deflated(polynomial: Floats, root: float) -> Floats:
    """The polynomial over ``s − root``, for a root of 0 or 1."""
    return (np.cumsum(polynomial) if root else polynomial)[:-1]


def _has_simple_root(polynomial: Floats, point: float) -> bool:
    def vanishes(each: Floats) -> bool:
        return bool(abs(np.polyval(each, point)) <= _CANCELLED * np.polyval(abs(each), point))

    return vanishes(polynomial) and not vanishes(_deflated(polynomial, point))


def _shared_integrators(integrates: Bools) -> tuple[Bools, Bools, Bools]:
    """The entries that share an integrator, and the inputs and the outputs that get one.

    Each connected group of entries is integrated on the side where it has fewer signals.
    """
    if integrates.sum() < 2:  # the usual case, in a function that is called at every step
        noutputs, ninputs = integrates.shape
        return np.zeros_like(integrates), np.zeros(ninputs, bool), np.zeros(noutputs, bool)
    links = sp.csr_array(integrates)
    count, group = connected_components(sp.block_array([[None, links], [links.T, None]]))
    of_output, of_input = np.split(group, [len(integrates)])
    several = np.bincount(of_output, integrates.sum(1), count) > 1
    narrow = np.bincount(of_input, minlength=count) <= np.bincount(of_output, minlength=count)
    shared = integrates & several[of_output, None]
    return shared, (several & narrow)[of_input], (several & ~narrow)[of_output]
