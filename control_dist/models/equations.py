"""Writing down a model's equations for all of its nodes at once."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..linalg.ragged import Bools, Floats, Ints, Sparse, offsets
from ..network.coupling import join_ports
from ..network.network import Network, locally_sampled, network_from
from ..network.parts import Names, Parts
from ..network.sampling import sampled


class Equations:
    """Continuous-time nodes with one port from ``v`` to ``w``, and `sizes` for x, d, u, z and y."""

    def __init__(self, count: int, **sizes: ArrayLike) -> None:
        self._count = count
        self._sizes: dict[str, Ints] = {
            kind: np.zeros(count, np.int64) + np.asarray(size, np.int64)
            for kind, size in sizes.items()
        }
        self._entries: list[tuple[Floats, Ints, Ints]] = []
        self._rows, self._height = self._starts("xwzy")
        self._columns, self._width = self._starts("xvdu")

    def _starts(self, kinds: str) -> tuple[dict[str, Ints], int]:
        sizes = [self._sizes.get(kind, np.ones(self._count, np.int64)) for kind in kinds]
        starts = offsets(np.concatenate(sizes))
        return dict(zip(kinds, starts[:-1].reshape(4, -1), strict=True)), int(starts[-1])

    def add(self, result: str, where: Bools | bool = True, **terms: ArrayLike) -> None:
        """Add ``Σ coefficient * signal`` to a signal, or to a state's derivative, at some nodes.

        A signal is its kind and its place in the node: "x1" is each node's second state.
        """
        chosen = np.broadcast_to(where, self._count)
        rows = self._rows[result[0]][chosen] + int(result[1:] or 0)
        for signal, coefficient in terms.items():
            columns = self._columns[signal[0]][chosen] + int(signal[1:] or 0)
            values = np.broadcast_to(np.asarray(coefficient, float), self._count)[chosen]
            self._entries.append((values, rows, columns))

    def network(self, stiffness: Sparse, dt: float, method: str, names: Names = None) -> Network:
        """The nodes under ``v_i = Σ_j stiffness[i][j] (w_j − w_i)``, sampled unless `dt` is 0."""
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sp.csr_array((values, (rows, columns)), (self._height, self._width))
        matrix.eliminate_zeros()
        nodes = join_ports(matrix, self._sizes, stiffness, 1, diffusive=True, discrete=False)
        parts = Parts.plain(nodes, 0, names)
        if dt != 0 and method == "zoh":
            return locally_sampled(network_from(parts), dt, method)[0]
        # Euler's rule defines a discrete plant in its own right.
        return network_from(parts if dt == 0 else sampled(parts, dt, method))
