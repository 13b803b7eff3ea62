"""Loops with exact dead times, judged by their frequency response with NumPy alone."""

from functools import cached_property

import numpy as np
from scipy.integrate import simpson


class DelayedLoop:
    """The error ``e = r − G u`` under ``u = K e``, where entry (i, j) of `G` has a dead time.

    `entries` is a matrix of strictly proper SISO transfer functions that share no unstable pole.
    """

    def __init__(self, entries, delays, K):
        self._entries = entries
        self._delays = np.atleast_2d(delays)
        self._K = K
        slow = np.geomspace(1e-6, 1, 4000, endpoint=False)
        # The phase turns evenly with the frequency, until the loop has no gain left.
        even = np.linspace(1, 1000, 50_000, endpoint=False)
        fast = np.geomspace(1000, 1e8, 20_000)
        self.frequencies = np.concatenate([slow, even, fast]) / self._delays.max()
        self._s = 1j * self.frequencies

    @cached_property
    def _plant(self):
        s = self._s
        rational = [
            [np.polyval(g.num[0][0], s) / np.polyval(g.den[0][0], s) for g in row]
            for row in self._entries
        ]
        return np.moveaxis(rational, -1, 0) * np.exp(-s[:, None, None] * self._delays)

    @cached_property
    def _return_difference(self):
        K = self._K
        resolvent = self._s[:, None, None] * np.eye(len(K.A)) - K.A
        controller = K.C @ np.linalg.solve(resolvent, K.B[None]) + K.D
        return np.eye(len(self._delays)) + self._plant @ controller

    @cached_property
    def _sensitivity(self):
        return np.linalg.inv(self._return_difference)

    def is_stable(self):
        """Whether the characteristic function has no zero to the right, by its winding."""
        poles = [np.roots(g.den[0][0]) for row in self._entries for g in row]
        characteristic = np.linalg.det(self._return_difference)
        for pole in np.concatenate([*poles, np.linalg.eigvals(self._K.A)]):
            characteristic *= (self._s - pole) / (self._s + 1 / self._delays.max())
        phase = np.unwrap(np.angle(characteristic))
        return bool(abs(phase[-1] - phase[0]) < np.pi / 2)

    def peak_sensitivity(self):
        return np.linalg.norm(self._sensitivity, 2, axis=(1, 2)).max()

    def disk_margins(self):
        """At each measurement."""
        return 1 / abs(self._sensitivity.diagonal(axis1=1, axis2=2) - 0.5).max(0)

    def root_ise(self, step):
        """Of the errors after a step at each `"r"` or each `"load"`, by Parseval's theorem."""
        response = self._sensitivity if step == "r" else self._sensitivity @ self._plant
        power = (abs(response) ** 2).sum((1, 2)) / self.frequencies**2
        below = power[0] * self.frequencies[0]
        return np.sqrt((below + simpson(power, x=self.frequencies)) / np.pi)
