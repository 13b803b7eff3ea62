"""The method of steps for a linear loop whose signals pass through dead times.

What enters a dead time is kept as a broken line, and the states follow that line exactly. A line
cannot ring, so a jump comes back as a jump. Each step is halved until the line is close enough.
"""

import numpy as np

from ..linalg.jit import inlined, kernel
from ..linalg.ragged import Floats

# A signal that has fallen below this share of its peak is followed less closely.
_FADED = 1e-3
# So is one that is less than this share of the terms that it is the sum of.
_CANCELLED = 1e-3
# The loop is at rest once all that it holds is within this share of its peak.
AT_REST = 1e-7


@inlined
def _past(times: Floats, values: Floats, count: int, line: int, time: float) -> float:
    """What entered a dead time, at a time up to the last of the `count` that are known."""
    if time <= times[0]:
        return float(values[0, line])
    k = min(int(np.searchsorted(times[:count], time)), count - 1)
    share = (time - times[k - 1]) / (times[k] - times[k - 1])
    return float(values[k - 1, line] + share * (values[k, line] - values[k - 1, line]))


@inlined
def _multiply(matrix: Floats, vector: Floats, result: Floats) -> None:
    for i in range(len(matrix)):
        total = 0.0
        for j in range(matrix.shape[1]):
            total += matrix[i, j] * vector[j]
        result[i] = total


@inlined
def _is_straight(
    times: Floats, values: Floats, count: int, line: int, start: float, end: float, allowed: float
) -> bool:
    """Whether the past of one dead time keeps to its chord between two times."""
    end = min(end, times[count - 1])
    first = _past(times, values, count, line, start)
    slope = (_past(times, values, count, line, end) - first) / (end - start)
    k = np.searchsorted(times[:count], start)
    while times[k] < end:
        if abs(values[k, line] - first - slope * (times[k] - start)) > allowed:
            return False
        k += 1
    return True


@kernel
def follow(
    steps: Floats,
    lengths: Floats,
    readout: Floats,
    delays: Floats,
    state: Floats,
    scales: Floats,
    tolerance: float,
    times: Floats,
    values: Floats,
    count: int,
    peaks: Floats,
) -> int:
    """Fill `times` and `values` from row `count` on, and return how many rows are then known.

    They are all filled if the loop does not come to rest. The `state` is ``[x; w]``, where `w`
    leaves the dead times, and its `peaks` are kept up to date. `values` are ``readout @ state``,
    and begin with what enters the dead times. ``steps[k]`` takes the state, and the last value that
    is known to leave each dead time, to the state after ``lengths[k]``. Each length is twice the
    last. Errors are within `tolerance` of the values, whose peaks are about `scales`.
    """
    size, nlines = len(state), len(delays)
    trial = np.empty(size + nlines)
    following = np.empty(size)
    allowed = np.empty(len(readout))
    level = 0
    last_moved = 0.0
    while count + 2 <= len(times):
        for i in range(len(readout)):
            terms = 0.0
            for j in range(size):
                terms += abs(readout[i, j] * state[j])
            own = abs(values[count - 1, i]) + _FADED * scales[i] + _CANCELLED * terms
            allowed[i] = tolerance * own

        length = lengths[level]
        straight = True
        trial[:size] = state
        for row in range(count, count + 2):
            now = times[row - 1]
            for line in range(nlines):
                start = now - delays[line]
                trial[size + line] = _past(times, values, row, line, min(start + length, now))
                room = allowed[line] + tolerance * abs(trial[size + line])
                straight &= _is_straight(times, values, row, line, start, start + length, room)
            _multiply(steps[level], trial, following)
            trial[:size] = following
            times[row] = now + length
            _multiply(readout, following, values[row])

        # Each half bends a quarter as much as the whole.
        bend = 0.0
        for i in range(len(readout)):
            error = abs(values[count - 1, i] - 2 * values[count, i] + values[count + 1, i]) / 8
            bend = max(bend, error / (allowed[i] + tolerance * abs(values[count + 1, i]) + 1e-300))
        if level and not (straight and bend <= 1):
            level -= 1
            continue
        if bend < 0.2 and level + 1 < len(lengths):
            level += 1
        count += 2
        for j in range(size):
            state[j] = following[j]
            peaks[j] = max(peaks[j], abs(state[j]))
            if not abs(state[j]) <= AT_REST * peaks[j]:
                last_moved = times[count - 1]
        if times[count - 1] > last_moved + delays.max():
            return count
    return len(times)
