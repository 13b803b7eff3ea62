"""A box of parameter values, each point of which is one flat vector."""

from typing import NamedTuple

import numpy as np

from ..linalg.ragged import Floats


class Box(NamedTuple):
    """All points from `low` to `high`."""

    low: Floats
    high: Floats

    @property
    def centre(self) -> Floats:
        return (self.low + self.high) / 2

    @property
    def radius(self) -> Floats:
        return (self.high - self.low) / 2

    def at(self, shares: Floats) -> Floats:
        """The points that lie these shares of the way from `low` to `high`. The ends are exact."""
        return np.clip((1 - shares) * self.low + shares * self.high, self.low, self.high)

    def shares(self, point: Floats) -> Floats:
        """The inverse of `at`, for the nearest point of the box."""
        width = self.high - self.low
        return np.clip((point - self.low) / np.where(width > 0, width, 1), 0, 1)

    def halves(self, parameter: int) -> tuple["Box", "Box"]:
        """The lower and the upper half along one parameter."""
        cut = np.arange(len(self.low)) == parameter
        lower = Box(self.low, np.where(cut, self.centre, self.high))
        upper = Box(np.where(cut, self.centre, self.low), self.high)
        return lower, upper

    def corners(self, most: int, random: np.random.Generator) -> Floats:
        """All corners, or if they are too many, the lowest, the highest and a random choice."""
        count = len(self.low)
        if 2**count <= most:
            shares = np.arange(2**count)[:, None] >> np.arange(count) & 1
        else:
            shares = random.integers(0, 2, (most, count))
            shares[:2] = [[0], [1]]
        return self.at(shares)

    def spread(self, count: int, random: np.random.Generator) -> Floats:
        """A Latin hypercube: each of `count` equal slices of each range holds one random point."""
        slices = np.tile(np.arange(count)[:, None], len(self.low))
        return self.at((random.permuted(slices, axis=0) + random.random(slices.shape)) / count)
