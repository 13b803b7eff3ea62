"""Pairing sensors with controls, where the nearest node is not the right one."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from ...linalg.ragged import Floats, Ints, Sparse, entry_rows, tally

# Up to this many controls, the path from each is found. Beyond, they are searched in classes of
# equal remainder, which finds a sensor's few nearest controls in linear time.
_FEW_CONTROLS = 64
_MODULI = 13, 16, 17, 19


def count_set_points(matrix: Sparse, sizes: dict[str, int]) -> tuple[int, bool]:
    """How many of the first measurements are errors from set-points, as in `tracking_plant`.

    Disturbance k then enters just performance output k and measurement k, which read the same
    signals. No change of units hides that. The second result says whether the next measurements
    are those set-points themselves.
    """
    n, nz = sizes["x"], sizes["z"]
    k = np.arange(min(sizes["d"], nz, sizes["y"]))
    pattern = sp.csr_array(matrix != 0).astype(np.int64)
    errors, measured = pattern[n + k], pattern[n + nz + k]
    entered = tally(pattern.indices, matrix.shape[1])[n + k]
    found = (abs(errors - measured).sum(1) == 0) & (errors.diagonal(n)[k] == 1)
    count = int(np.cumprod(found & (entered == 3)).sum())
    copies = pattern[n + nz + count : n + nz + 2 * count]
    if count and copies.nnz == copies.diagonal(n).sum() == count:
        return count, True
    return int(np.cumprod(found & (entered == 2)).sum()), False


def dealt_to_all(paths: Sparse, controls: Ints, sensors: Ints, owner: Ints, count: int) -> Ints:
    """The nodes of the `sensors`, once as many nodes as possible see what their controls do.

    `paths` has the length of the step from each vertex to those that it drives. A node with no
    sensor takes one that it moves from the nearest node that can spare it. That node may replace
    it from a third, and so on, as when each gate of a canal has the level upstream of it.
    """
    node, acts = owner[sensors].copy(), tally(owner[controls], count) > 0
    if not (acts & (tally(node, count) == 0)).any():
        return node
    control, sensor, length = _nearest_controls(paths, controls, sensors)
    taker, moved = owner[controls][control], np.unique(sensor)
    while True:
        has = tally(node[moved], count)
        needy, spare = np.flatnonzero(acts & (has == 0)), np.flatnonzero(has > acts)
        if not len(needy) or not len(spare):
            return node
        # For each pair of nodes, the sensor of the first that is nearest to the second.
        ranked = np.lexsort((sensor, length))
        pairs, first = np.unique((node[sensor] * count + taker)[ranked], return_index=True)
        best, ends = ranked[first], np.array(np.divmod(pairs, count), np.int32)
        offers = sp.csr_array((length[best], tuple(ends)), (count, count))
        distance, giver, root = dijkstra(
            offers, indices=spare, min_only=True, return_predecessors=True
        )
        needy = needy[np.argsort(distance[needy], kind="stable")]
        needy = needy[np.isfinite(distance[needy])]
        if not len(needy):
            return node
        # Chains from different nodes with a sensor to spare do not cross.
        front = needy[np.unique(root[needy], return_index=True)[1]]
        while len(front := front[giver[front] >= 0]):
            chosen = np.searchsorted(pairs, giver[front].astype(np.int64) * count + front)
            node[sensor[best[chosen]]], front = front, giver[front]


def _nearest_controls(paths: Sparse, controls: Ints, sensors: Ints) -> tuple[Ints, Ints, Floats]:
    """Pairs of a control and a sensor that it moves, and the lengths of the paths between them."""
    ends = entry_rows(paths).astype(np.int32), paths.indices.astype(np.int32)
    paths, found = sp.csr_array((paths.data, ends), paths.shape), []
    for modulus in (len(controls),) if len(controls) <= _FEW_CONTROLS else _MODULI:
        for remainder in range(modulus):
            distance, _, source = dijkstra(
                paths, indices=controls[remainder::modulus], min_only=True, return_predecessors=True
            )
            reached = np.flatnonzero(np.isfinite(distance[sensors]))
            at = sensors[reached]
            found.append((np.searchsorted(controls, source[at]), reached, distance[at]))
    control, sensor, length = map(np.concatenate, zip(*found, strict=True))
    return control, sensor, length
