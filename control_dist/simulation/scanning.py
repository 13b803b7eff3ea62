"""Reading peaks, crossings and areas off the samples of many responses.

In continuous time a response between two samples is the polynomial through the six nearest. It is
looked at closely wherever it turns or crosses a level that matters.
"""

import numpy as np
from numpy.polynomial.polynomial import polyvander

from ..linalg.jit import inlined, kernel
from ..linalg.ragged import Floats

# The rows of a record, which has a column for each response. FIRST is its error at time 0, and
# BEYOND the most by which it has passed its final value. It has covered 10% of its move at BEGUN,
# and 90% at RISEN, which are negative until then.
FINAL, FIRST, PEAK, BEYOND, SETTLING, BEGUN, RISEN, AREA = range(8)
# A final value of this share of the peak is zero.
NO_OFFSET = 1e-8
_NODES = 6
_POINTS = 16


def _weights() -> tuple[Floats, Floats]:
    """For each interval among the nodes, the maps to its points and to its mean."""
    to_powers = np.linalg.inv(polyvander(np.arange(_NODES), _NODES - 1))
    places = np.arange(_NODES - 1)[:, None] + np.linspace(0, 1, _POINTS + 1)
    integrals = polyvander(np.arange(_NODES), _NODES)[:, 1:] / np.arange(1, _NODES + 1)
    return polyvander(places, _NODES - 1) @ to_powers, np.diff(integrals, axis=0) @ to_powers


_TO_POINTS, _TO_MEAN = _weights()


def new_record(first: Floats, final: Floats) -> Floats:
    """The record of responses that start `first` away from their `final` values."""
    record = np.zeros((AREA + 1, first.size))
    record[FINAL] = final.ravel()
    record[FIRST] = first.ravel()
    record[PEAK] = np.maximum(abs(final), abs(first + final)).ravel()
    record[[BEGUN, RISEN]] = -1
    return record


def scan(
    record: Floats, errors: Floats, start: float, step: float, band: float, discrete: bool
) -> None:
    """Bring the record up to date with a row of `errors` for each time, from `start` on."""
    rows = np.ascontiguousarray(errors).reshape(len(errors), record.shape[1])
    _scan(record, rows, float(start), float(step), float(band), discrete, _TO_POINTS, _TO_MEAN)


def between_samples(values: Floats, points: int) -> Floats:
    """The rows of a continuous response, at `points` times as many times. They divide 16."""
    intervals = np.arange(len(values) - 1)
    firsts = np.clip(intervals - 2, 0, len(values) - _NODES)
    weights = _TO_POINTS[intervals - firsts, : -1 : _POINTS // points]
    inner = weights @ values[firsts[:, None] + np.arange(_NODES)]
    return np.vstack([inner.reshape(-1, values.shape[1]), values[-1:]])


@inlined
def _width(record: Floats, p: int, band: float) -> float:
    """The band is a share of the final value, or of the peak where that is zero."""
    final = abs(record[FINAL, p])
    return band * (final if final > NO_OFFSET * record[PEAK, p] else record[PEAK, p])


@inlined
def _share(before: float, after: float, level: float, discrete: bool) -> float:
    """How far through an interval a level is reached."""
    return 1.0 if discrete or before == after else (before - level) / (before - after)


@inlined
def _note(
    record: Floats, p: int, a: float, b: float, time: float, step: float, band: float, held: bool
) -> None:
    """Take in an interval in which the error goes straight from `a` to `b`, or is `held`."""
    first = record[FIRST, p]
    record[PEAK, p] = max(record[PEAK, p], abs(b + record[FINAL, p]))
    record[BEYOND, p] = max(record[BEYOND, p], -b if first > 0 else b)
    width = _width(record, p, band)
    if abs(b) > width:
        record[SETTLING, p] = time + step
    elif abs(a) > width:
        record[SETTLING, p] = time + step * _share(a, b, width if a > 0 else -width, held)
    if record[RISEN, p] < 0 and first != 0:
        if record[BEGUN, p] < 0 and b / first <= 0.9:
            record[BEGUN, p] = time + step * _share(a, b, 0.9 * first, held)
        if b / first <= 0.1:
            record[RISEN, p] = time + step * _share(a, b, 0.1 * first, held)


@kernel
def _scan(
    record: Floats,
    errors: Floats,
    start: float,
    step: float,
    band: float,
    discrete: bool,
    to_points: Floats,
    to_mean: Floats,
) -> None:
    steps = len(errors) - 1
    for k in range(steps):
        time = start + k * step
        node = min(max(k - 2, 0), steps + 1 - _NODES)
        for p in range(errors.shape[1]):
            a, b = errors[k, p], errors[k + 1, p]
            if discrete:
                record[AREA, p] += step * abs(a)
                _note(record, p, a, b, time, step, band, True)
                continue
            first, width = record[FIRST, p], _width(record, p, band)
            turns = k == 0 or k == steps - 1
            turns = turns or (a - errors[k - 1, p]) * (b - a) < 0
            turns = turns or (errors[k + 2, p] - b) * (b - a) < 0
            crosses = (a > 0) != (b > 0) or (abs(a) > width) != (abs(b) > width)
            if record[RISEN, p] < 0 and first != 0:
                crosses = crosses or b / first <= (0.9 if record[BEGUN, p] < 0 else 0.1)
            if turns or crosses:
                short = step / _POINTS
                for point in range(_POINTS):
                    b = 0.0
                    for j in range(_NODES):
                        b += to_points[k - node, point + 1, j] * errors[node + j, p]
                    record[AREA, p] += short * (abs(a) + abs(b)) / 2
                    _note(record, p, a, b, time + point * short, short, band, False)
                    a = b
            else:
                mean = 0.0
                for j in range(_NODES):
                    mean += to_mean[k - node, j] * errors[node + j, p]
                record[AREA, p] += step * abs(mean)
                _note(record, p, a, b, time, step, band, False)


@kernel
def scan_lines(record: Floats, errors: Floats, times: Floats, band: float) -> None:
    """As `scan`, for responses that go straight from each of their `times` to the next."""
    for k in range(len(times) - 1):
        step = times[k + 1] - times[k]
        for p in range(errors.shape[1]):
            a, b = errors[k, p], errors[k + 1, p]
            record[AREA, p] += step * (abs(a) + abs(b)) / 2
            _note(record, p, a, b, times[k], step, band, False)
