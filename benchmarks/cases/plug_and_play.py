"""A light mass joins a ring, and only it and its two neighbours are tuned."""

import time
from typing import NamedTuple

import numpy as np
from networks import ring

import control_dist as cd


class Joined(NamedTuple):
    """The larger network, its controller, how many other nodes `changed`, and the time."""

    net: cd.Network
    K: cd.Controller
    changed: int
    seconds: float


def joined(start: cd.Controller) -> Joined:
    """The design for a ring with one more mass than `start` has, of 0.5."""
    count = start.nnodes
    net = ring(count + 1, masses=np.append(np.ones(count), 0.5))
    begun = time.perf_counter()
    K = cd.h2tune(net, start=start, nodes=[count - 1, count, 0])
    seconds = time.perf_counter() - begun
    changed = sum(
        not all(np.array_equal(getattr(old, name), getattr(new, name)) for name in "ABCD")
        for old, new in zip(start.subsystems[1:-1], K.subsystems[1:-2], strict=True)
    )
    return Joined(net, K, changed, seconds)
