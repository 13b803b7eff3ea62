"""The band of frequencies on which one pair of scalings holds.

The largest eigenvalue of `Φ(ω)` can reach a level only where a Hamiltonian pencil has an
eigenvalue `jω`. Those frequencies split the axis, and one value settles each piece. No grid is
used. Every value must also leave room for the error of the form and for rounding.
"""

import math

import numpy as np

from ...linalg.dense.realization import Realization
from ...linalg.ragged import Floats
from .fractional import Fractional
from .scalings import Scalings, excess

_LEVEL = 0.02  # A band ends where this share of the slack at its own frequency is left.
_NEAR_AXIS = 0.3  # An eigenvalue within this angle of the axis may be on it but for rounding.
_MOST_PIECES = 6  # On each side.
_REACH = 1e5  # Eigenvalues are trusted to so many times the distance of the nearest.
_ROUNDING = 1e-13
_SMALL_GAIN = 0.1  # The most that errors may gain around their own loop.


class SeenLoop:
    """`M`, the loop that `Δ` sees, in continuous time. Errors of the form have their own ports.

    A sampled loop is mapped by ``z = (1 + s) / (1 − s)``, so that `ω` stands for ``tan(θ / 2)``.
    Raises `numpy.linalg.LinAlgError` if the loop is ill-posed at ``Δ = 0``.
    """

    def __init__(self, form: Fractional, nstates: int, discrete: bool, error: Floats) -> None:
        n = nstates
        height, width = form.H.shape
        self._size = size = len(form.owner)
        self._error = error
        solved = np.r_[:n, 2 * n : width]
        # Each of [ρx; x; a] in terms of x, the outputs of Δ, and the errors of the equations.
        signals = np.eye(width, n + size + height, -n)
        given = np.hstack([form.H[:, n : 2 * n], form.L, np.eye(height)])
        signals[solved] = -np.linalg.solve(form.H[:, solved], given)
        into_delta = form.R @ signals
        into_delta[:, n : n + size] += form.N
        system = Realization.split(np.vstack([signals[:n], into_delta, signals]), n, False)
        if discrete:
            W = np.linalg.inv(system.A + 2 * np.eye(n))
            B = W @ system.B
            system = Realization(W @ system.A, B, 2 * system.C @ W, system.D - system.C @ B, False)
        self._whole = system
        self._system = system.part(slice(size), slice(size))

    def is_stable(self, delta: Floats) -> bool:
        """Whether the loop is stable with these values in the channels."""
        gain = Realization.split(np.diag(delta), 0, False)
        try:
            return bool((np.linalg.eigvals(self._system.closed_by(gain).A).real < 0).all())
        except np.linalg.LinAlgError:
            return False

    def at(self, frequency: float) -> np.ndarray:
        """`M(jω)`."""
        return _response(self._system, np.array([frequency]))[0]

    def band(self, scalings: Scalings, frequency: float) -> tuple[float, float] | None:
        """The frequencies around this one at which the scalings hold, or None if it is in doubt."""
        size = self._size
        whole = self._whole.mapped(lambda matrix: matrix.astype(complex))
        inverse = np.linalg.inv(scalings.T)
        for matrix in whole.C, whole.D:
            matrix[:size] = scalings.T @ matrix[:size]
        for matrix in whole.B, whole.D:
            matrix[:, :size] = matrix[:, :size] @ inverse
        system = whole.part(slice(size), slice(size))
        (slack,), (room,) = self._slack(whole, scalings.G, np.array([frequency]))
        if not room < slack / 4:
            return None
        if math.isinf(frequency):
            return _tail(system, scalings.G, slack / 2), math.inf
        level = _LEVEL * slack
        ends = []
        for side in _crossings(system, scalings.G, level, frequency):
            # The middle of each piece, and then its far end.
            points = np.ravel([(side[:-1] + side[1:]) / 2, side[1:]], order="F")
            slacks, rooms = self._slack(whole, scalings.G, points)
            holds = (slacks >= np.tile([level, level / 2], len(side) - 1)) & (rooms < slacks / 2)
            ends.append(np.append(frequency, points)[np.append(holds, False).argmin()])
        return ends[0], ends[1]

    def _slack(
        self, whole: Realization, G: np.ndarray, frequencies: Floats
    ) -> tuple[Floats, Floats]:
        """How far `Φ` is below zero, and how much errors might raise it."""
        size = self._size
        response = _response(whole, frequencies)
        M = response[:, :size, :size]
        gains = abs(response)
        error = self._error
        # To first order, errors E change M by M₁₂ E M₂₁. Twice that covers the higher orders.
        change = 2 * np.linalg.norm(
            gains[:, :size, size:] @ error @ gains[:, size:, :size], axis=(1, 2)
        )
        own_loop = error @ gains[:, size:, size:]
        probe = np.ones((len(M), len(error), 1))
        for _ in range(4):
            probe = probe + own_loop @ probe / _SMALL_GAIN
        # If the spectral radius is small, this vector shows it (Collatz and Wielandt).
        small = (own_loop @ probe <= _SMALL_GAIN * probe).all((1, 2))
        norm = np.linalg.norm(M, axis=(1, 2))
        change += _ROUNDING * (1 + norm)
        room = change * (2 * norm + 2 * np.linalg.norm(G) + change)
        return -excess(M, G), np.where(small, room, np.inf)


def _response(system: Realization, frequencies: Floats) -> np.ndarray:
    if np.isinf(frequencies).any():
        return system.D[None] + 0j
    pencils = 1j * frequencies[:, None, None] * np.eye(len(system.A)) - system.A
    return system.C @ np.linalg.solve(pencils, system.B[None]) + system.D


def _tail(system: Realization, G: np.ndarray, slack: float) -> float:
    """A frequency above which `Φ` is within `slack` of its limit.

    It follows from ``‖M(jω) − D‖ ≤ ‖C‖ ‖B‖ / (ω − ‖A‖)``.
    """
    A, B, C, D = map(np.linalg.norm, (system.A, system.B, system.C, system.D))
    change = min(1.0, slack / (2 * D + 2 * np.linalg.norm(G) + 1))
    return float(A + B * C / change)


def _crossings(
    system: Realization, G: np.ndarray, level: float, frequency: float
) -> tuple[Floats, Floats]:
    """From `frequency` down, and from it up, the points between which ``Φ + level`` is regular.

    The pencil is inverted at `frequency`, where it is regular, which makes the nearest of its
    eigenvalues the most accurate.
    """
    A, B, C, D = system.A, system.B, system.C, system.D
    n = len(A)
    shifted = A - 1j * frequency * np.eye(n)
    cross = C.conj().T @ (D - 1j * G)
    direct = D.conj().T @ D + 1j * (G @ D - D.conj().T @ G) - (1 - level) * np.eye(len(D))
    pencil = np.block(
        [
            [shifted, np.zeros((n, n)), B],
            [-C.conj().T @ C, -shifted.conj().T, -cross],
            [cross.conj().T, B.conj().T, direct],
        ]
    )
    inverses = np.linalg.eigvals(np.linalg.inv(pencil)[: 2 * n, : 2 * n])
    reach = _REACH / abs(inverses).max()
    offsets = 1 / inverses[abs(inverses) > 1 / reach]
    offsets = offsets.imag[abs(offsets.real) <= _NEAR_AXIS * abs(offsets)]
    down = np.unique(np.minimum(np.r_[0, -offsets[offsets < 0], reach], frequency))
    up = np.unique(np.r_[0, offsets[offsets > 0], reach])
    return frequency - down[: _MOST_PIECES + 1], frequency + up[: _MOST_PIECES + 1]
