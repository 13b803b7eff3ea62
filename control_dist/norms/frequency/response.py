"""Four ways to the transfer matrix of a system, or to its diagonal, at many points.

The points are values of `s`. A sampled system is evaluated at ``z = (1 + s) / (1 − s)``, so that
its frequency ``ω`` is ``s = j tan(ω T / 2)``.
"""

from typing import Any, Protocol, TypeAlias

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from ..._progress import Progress
from ...linalg.condensation import condensed
from ...linalg.dense.realization import Realization
from ...linalg.ragged import Floats, Ints, Sparse
from ...linalg.shifted.pencil import elimination_order
from ...linalg.shifted.selected import SelectedInverse
from ...network.parts import Parts
from ..adi import Decay
from ..balance import balanced_parts

Complexes: TypeAlias = NDArray[Any]

# Pivots on the diagonal keep the factors sparse, and do not depend on the units.
_PIVOT_THRESHOLD = 0.01
# The Schur form is trusted where it agrees with elimination to this share of the largest value.
_AGREEMENT = 1e-8
# Up to this size, elimination at every point is as quick as the Schur form.
_ELIMINATED_STATES = 30
# How many numbers are worked on at a time.
_CHUNK = 1_000_000
# The rounding of a pole that is computed, as a share of the fastest.
_SLOWEST = 1e-14


class Response(Protocol):
    """The transfer matrix at each point."""

    def __call__(self, points: Complexes) -> Complexes: ...


def bilinear_poles(poles: Complexes, discrete: bool) -> Complexes:
    """The poles of a stable system as values of `s`, none of which is on the axis."""
    if discrete:
        poles = (poles - 1) / np.where(poles == -1, _SLOWEST, poles + 1)
    least = np.where(poles == 0, abs(poles).max(initial=0) or 1.0, abs(poles)) * _SLOWEST
    return -np.maximum(abs(poles.real), least) + 1j * poles.imag


def split_point(s: complex, discrete: bool) -> tuple[float, complex]:
    """``λ`` as a sum. A `z` is taken from the nearer of ±1, which loses no digits."""
    if not discrete:
        return 0.0, s
    return (1.0, 2 * s / (1 - s)) if abs(s) <= 1 else (-1.0, 2 / (1 - s))


def system_pencil(parts: Parts) -> Sparse:
    """The matrix whose Schur complement is the response, once ``λ`` is added for the states.

    It takes ``[x; s; inputs]``, with the inputs and outputs in the public order.
    """
    nodes = parts.nodes
    n, route = nodes.totals["x"], nodes.links.route
    rows = np.concatenate([np.arange(n), n + route, nodes.rows("zy")[parts.positions("zy")]])
    columns = np.append(nodes.columns("xs"), nodes.columns("du")[parts.positions("du")])
    s, shape = nodes.columns("s"), (len(rows), len(columns))
    return sp.csr_array((np.ones(len(s)), (s, s)), shape) - nodes.matrix[rows][:, columns]


class SparseResponse:
    """One sparse LU factorisation a point, for the states and the messages together."""

    def __init__(self, parts: Parts) -> None:
        parts, self._unit = balanced_parts(parts)
        n, self._discrete = parts.nodes.totals["x"], parts.nodes.discrete
        # The pivots of messages do not depend on the frequency, so the cheap ones go beforehand.
        matrix, size = condensed(system_pencil(parts), n, n + parts.nodes.totals["s"])
        # The pattern is the same at every point, so its order of elimination is found once.
        order = elimination_order(matrix[:size, :size])
        inner, outer = matrix[order], matrix[size:]
        self._constant, self._B = inner[:, order].tocsc(), inner[:, size:].tocsc()
        self._C, self._D = outer[:, order], -outer[:, size:]
        self._shift = sp.diags_array(1.0 * (order < n), shape=(size, size), format="csc")

    def __call__(self, points: Complexes) -> Complexes:
        return np.array([self.times(s, np.eye(self._D.shape[1])) for s in points])

    def times(self, point: complex, inputs: Floats) -> Complexes:
        """The transfer matrix at one point, times `inputs`."""
        return self._C @ self._factors(point).solve(self._B @ inputs) + self._D @ inputs

    def _factors(self, point: complex) -> Any:
        base, rest = split_point(point / self._unit, self._discrete)
        pencil = (self._constant + base * self._shift) + rest * self._shift
        try:
            return splu(pencil, "NATURAL", _PIVOT_THRESHOLD, relax=1, panel_size=1)
        except RuntimeError:
            raise np.linalg.LinAlgError("the point is a pole") from None


class DiagonalResponse:
    """The whole diagonal of a square transfer matrix, from one sparse factorisation a point.

    The inputs and the outputs become variables of the pencil, whose selected inverse holds them.
    """

    def __init__(self, parts: Parts) -> None:
        parts, self._unit = balanced_parts(parts)
        self._discrete = parts.nodes.discrete
        n = parts.nodes.totals["x"]
        matrix, size = condensed(system_pencil(parts), n, n + parts.nodes.totals["s"])
        count = matrix.shape[0] - size
        # The variables are [x; s; outputs; inputs], and the last rows say what the inputs are.
        bordered = sp.block_array(
            [
                [matrix[:, :size], sp.eye_array(size + count, count, k=-size), matrix[:, size:]],
                [None, None, sp.eye_array(count)],
            ],
            format="csr",
        )
        outputs = size + np.arange(count)
        is_state = 1.0 * (np.arange(size + 2 * count) < n)
        self._inverse = SelectedInverse(bordered, is_state, outputs, outputs + count)

    def __call__(self, points: Complexes, channels: Ints) -> Complexes:
        sums = (split_point(point / self._unit, self._discrete) for point in points)
        return np.array([self._inverse.at(*point)[channels] for point in sums])


class DenseResponse:
    """One triangular solve a point, in the complex Schur form of `A`.

    That form mixes all states, which can spoil a stiff or far from normal system. So the largest
    value of each call is checked by elimination on `A` itself, which takes over if they differ.
    """

    def __init__(self, system: Realization) -> None:
        self._system = system = system.balanced()
        schur, basis = la.rsf2csf(*la.schur(system.A)) if len(system.A) else 2 * [system.A]
        self._schur: Complexes = schur
        self._B, self._C = basis.conj().T @ system.B, system.C @ basis
        self.poles: Complexes = np.diag(self._schur)

    def __call__(self, points: Complexes, channels: Ints | None = None) -> Complexes:
        D = self._system.D
        D = D if channels is None else D[channels, channels]
        if len(self.poles) > _ELIMINATED_STATES:
            values = self._triangular(points, channels)
            largest = abs(values).reshape(len(points), -1).max(1).argmax()
            check = self.eliminated(points[[largest]], channels)[0] - D
            if abs(values[largest] - check).max() <= _AGREEMENT * (abs(check) + abs(D)).max():
                return values + D
        return self.eliminated(points, channels)

    def _triangular(self, points: Complexes, channels: Ints | None) -> Complexes:
        at = slice(None) if channels is None else channels
        shifted, B, C, values = np.asfortranarray(-self._schur), self._B[:, at], self._C[at], []
        for point in points:
            base, rest = split_point(point, self._system.discrete)
            np.fill_diagonal(shifted, (base - self.poles) + rest)
            states = la.lapack.ztrtrs(shifted, B)[0]
            values.append(C @ states if channels is None else (C.T * states).sum(0))
        return np.array(values)

    def eliminated(self, points: Complexes, channels: Ints | None = None) -> Complexes:
        """The response by Gaussian elimination alone."""
        system, at = self._system, slice(None) if channels is None else channels
        identity, B, C, values = np.eye(len(system.A)), system.B[:, at], system.C[at], []
        sums = np.array([split_point(point, system.discrete) for point in points], complex)
        for some in np.array_split(sums, min(len(sums), 1 + len(sums) * system.A.size // _CHUNK)):
            base, rest = some.T[:, :, None, None]
            states = np.linalg.solve((base * identity - system.A) + rest * identity, B[None])
            values.append(C @ states if channels is None else (C.T * states).sum(1))
        return np.concatenate(values) + (system.D if channels is None else system.D[at, at])


class SeriesResponse:
    """The series that the steps of `decay` give, which needs no solve at any point.

    With the term `h_k` of the step at rate `p_k`, in continuous time ::

        G(s) = D + Σ_k 2 Re(p_k) h_k / (s + p̄_k) · Π_{j<k} (p_j − s) / (s + p̄_j)

    The series is taken until it lacks at most `share` of the energy of the impulse response.
    """

    def __init__(self, decay: Decay, ninputs: int, share: float, bar: Progress) -> None:
        w, self._D = decay.kick(np.eye(ninputs))
        rates, outputs, energy = [], [], 0.0
        for terms, rest in decay.terms(w, bar):
            rates += [term.rate for term in terms]
            outputs += [decay.weight(term.rate) * term.outputs.ravel() for term in terms]
            if rest <= share * (energy := energy + decay.term_energies(terms).sum()):
                break
        self._rates, self._outputs = np.array(rates, complex), np.array(outputs)
        self._unit, self._discrete = decay.unit, decay.discrete
        self.poles: Complexes = -decay.unit * self._rates.conj()

    def __call__(self, points: Complexes) -> Complexes:
        p, values = self._rates, []
        for some in np.array_split(points / self._unit, 1 + len(points) * len(p) // _CHUNK):
            s = some[:, None]
            basis = 1 / (s + p.conj())
            passed = (p - s) * basis
            if self._discrete:
                # These are 1 / (z − ā) and (1 − a z) / (z − ā).
                basis *= (1 - s) * ((1 + p.conj()) / 2)
                passed *= (1 + p.conj()) / (1 + p)
            basis[:, 1:] *= np.cumprod(passed[:, :-1], 1)
            values.append(basis.real @ self._outputs + 1j * (basis.imag @ self._outputs))
        return np.concatenate(values).reshape(len(points), *self._D.shape) + self._D
