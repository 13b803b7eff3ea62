"""A loop's responses in time, with steps that double as its fast modes die away.

What is followed is the distance from the final state, until that is gone. So no horizon is chosen,
and neither a fast peak nor a slow tail is missed. One sweep back gives the gradients.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ....linalg.ragged import Floats, Ints
from ...scenarios.scenario import Channel
from .marching import DenseMarch, March
from .steps import Moves, TunedEquations
from .trace import Points, Traces

# "area" is what the integral of a step response, less its final value, still lacks.
Signal: TypeAlias = Literal["step", "impulse", "area"]


@dataclass(frozen=True)
class MarchSettings:
    """How closely responses are followed."""

    # The steps of a stretch, after which the step may grow.
    steps: int = 32
    # Those of a small loop, where a stretch costs about the same whatever its length.
    dense_steps: int = 64
    # Sixth differences stay within this share of the signals.
    smooth: float = 6e-3
    # A signal that has fallen below this share of its peak is followed less closely.
    faded: float = 1e-2
    # So is a state below this share of the largest.
    minor: float = 1e-1
    # And an output below this share of it.
    faint: float = 1e-8
    # An output below this share of the largest state is rounding.
    noise: float = 1e-12
    # The response has ended when it is within this share of its peak.
    at_rest: float = 1e-6
    # A loop is unstable if its states grow by this factor.
    exploded: float = 1e12
    # After so many equal steps the step is doubled in any case, which damps what still rings.
    most_steps: int = 4096
    # That happens sooner if the samples would be more numbers than this.
    most_numbers: float = 4e6
    # The most numbers in a stretch that is longer than usual.
    stretch_numbers: float = 2e4
    # The most doublings of the step, and the most halvings of the first.
    most_levels: int = 80
    # A sampled loop goes from steps of one sample straight to this many.
    leap: int = 8


_CLOSE = MarchSettings()
# A large loop is followed to about 0.1%, and the search keeps that far inside its limits.
_ROUGH = MarchSettings(steps=16, smooth=0.1, faded=0.1, at_rest=1e-4, most_steps=1024)
_TINY = 1e-250
_SIXTH_DIFFERENCES = np.diff(np.eye(16), 6, axis=0)


class _Stretch(NamedTuple):
    """So many steps of a `march` from the variables `start`, which are sample number `first`."""

    march: March
    start: Floats
    first: int
    steps: int


class TimeResponse:
    """The `trace` of a channel after a `signal` at each input, closely from the time `after` on.

    Its `first_step` is at most the one given. In discrete time an impulse response starts at its
    second sample. Raises `numpy.linalg.LinAlgError` if the response does not end.
    """

    def __init__(
        self,
        equations: TunedEquations,
        entries: Floats,
        channel: Channel,
        signal: Signal,
        first_step: float,
        after: float = 0.0,
    ) -> None:
        self._equations = equations
        self._channel = channel
        self._settings = _ROUGH if equations.rough else _CLOSE
        self._steps = steps = Moves(equations, entries)
        self._is_state = equations.is_state > 0
        self._floors = np.where(self._is_state, self._settings.minor, 1 / self._settings.noise)
        self._floors[channel.outputs] = self._settings.faint

        B = channel.B.T.toarray()
        if signal == "impulse":
            self._launch = steps.completion(), steps.motion()
            drives = ~self._is_state * B, self._is_state * B
        else:
            self._launch = (
                steps.total(),
                (steps.total if signal == "area" else steps.completion)(-1),
            )
            drives = B, 0 * B
        constant, first = self._launch[0].forward(0 * B, drives[0])
        start, second = self._launch[1].forward(constant, drives[1])
        self._rights = first, second

        self.first_step = first_step
        self._stretches: list[_Stretch] = []
        times, samples, reach = self._followed(start, after)
        gains = channel.gains
        self.trace = Traces(
            times,
            samples * gains,
            constant[:, channel.outputs] * gains,
            self._settings.noise * reach * abs(gains),
            equations.discrete,
        )

    def _march(self, length: float) -> March:
        kind = DenseMarch if self._equations.dense else March
        return kind(self._equations, self._steps.of_length(length))

    def _largest_state(self, sizes: Floats) -> Floats:
        return sizes.max(1, keepdims=True, where=self._is_state, initial=0)

    def _floored(self, sizes: Floats) -> Floats:
        """The sizes beside which the variables are judged. Only states and outputs count."""
        return sizes + self._floors * self._largest_state(sizes)

    def _longest_smooth(self, samples: Floats, sizes: Floats) -> float:
        """By what factor the step of 16 samples could grow, beside variables of these sizes."""
        bends = abs(_SIXTH_DIFFERENCES @ samples.reshape(len(samples), -1)).max(0)
        roughness = (bends / (self._floored(sizes).ravel() + _TINY)).max() + _TINY
        return float(self._settings.smooth / roughness) ** (1 / 6)

    def _first_march(self, start: Floats) -> March:
        """The march whose step is short enough for the fastest mode that the response has."""
        for _ in range(self._settings.most_levels):
            march = self._march(self.first_step)
            if self._equations.discrete:
                return march
            samples = march.forward(start, _SIXTH_DIFFERENCES.shape[1] - 1)
            if self._longest_smooth(samples, abs(samples).max(0)) >= 2:
                return march
            self.first_step /= 4
        raise np.linalg.LinAlgError

    def _followed(self, v: Floats, after: float) -> tuple[Floats, Floats, Floats]:
        """The times, the outputs at those, and the largest state after each input."""
        settings, outputs = self._settings, self._channel.outputs
        march = self._first_march(v)
        length = self.first_step
        times, seen = [np.zeros(1)], [v[None, :, outputs]]
        peaks = reach = abs(v)
        ceiling = settings.exploded * peaks.max(initial=0)
        allowed = min(settings.most_steps, settings.most_numbers / max(seen[0].size, 1))
        done = taken = 0
        while length < self.first_step * 2.0**settings.most_levels:
            wanted = max(taken // 2, settings.dense_steps * self._equations.dense)
            count = max(settings.steps, min(wanted, int(settings.stretch_numbers / v.size)))
            self._stretches.append(_Stretch(march, v, done, count))
            samples = march.forward(v, count)
            early = times[-1][-1] < after
            times.append(times[-1][-1] + length * np.arange(1, count + 1))
            seen.append(samples[1:, :, outputs])
            done += count
            taken += count
            v = samples[-1].copy()

            recent = abs(samples[-settings.steps :]).max(0)
            if not recent.max() <= ceiling:
                break
            # What is left at `after` may be far smaller than what came before.
            reach = np.maximum(reach, recent)
            peaks = np.maximum(recent, settings.at_rest * reach if early else peaks)
            if (recent <= settings.at_rest * self._floored(peaks)).all():
                return np.concatenate(times), np.concatenate(seen), self._largest_state(reach)
            least = settings.leap if self._equations.discrete and length == 1 else 2
            last = samples[-_SIXTH_DIFFERENCES.shape[1] :]
            room = self._longest_smooth(last, recent + settings.faded * peaks)
            if room >= least or taken >= allowed:
                # No step is longer than a sixteenth of the time so far.
                length *= max(least, 2 ** int(math.log2(max(min(room, taken / len(last)), 1))))
                march = self._march(length)
                taken = 0
        raise np.linalg.LinAlgError

    def gradients(self, sums: Ints, points: Points, count: int) -> Floats:
        """The gradients of `count` sums of points, with each point's `value` as its weight."""
        equations, channel = self._equations, self._channel
        ninputs, noutputs = self.trace.shape
        source, output = np.divmod(points.pair, noutputs)
        # A sum is swept back once for each input that it has.
        keys, lane = np.unique(sums * ninputs + source, return_inverse=True)
        owners, sources = np.divmod(keys, ninputs)
        variable, size = channel.outputs[output], len(equations.is_state)
        weight = points.value * channel.gains[output]
        rows, shares = self.trace.weights(points.time)
        constant = np.isinf(points.time)
        rows[constant] = -1
        shares[constant] = 1 / shares.shape[1]
        places = (rows * len(keys) + lane[:, None]) * size + variable[:, None]
        shares *= weight[:, None]

        def loads(first: int, length: int) -> Floats:
            """The weights on so many samples. Sample −1 is the constant."""
            own = (first <= rows) & (rows < first + length)
            block = len(keys) * size
            flat = np.bincount(places[own] - first * block, shares[own], length * block)
            return flat.astype(float, copy=False).reshape(length, len(keys), size)

        p = np.zeros((len(keys), size))
        by_lane = np.zeros((len(keys), len(equations.places[0])))
        used, sources_among_used = np.unique(sources, return_inverse=True)
        last = int(rows.max(initial=0))
        for march, start, first, length in reversed(self._stretches):
            if first < last:
                own = loads(first + 1, min(length, last - first))
                own[-1] += p
                p, found = march.backward(start[used], own, sources_among_used)
                by_lane += found
        for step, right, load in zip(
            self._launch[::-1], self._rights[::-1], loads(-1, 2)[::-1], strict=True
        ):
            p, left = step.backward(p + load)
            equations.add_gradients(left, right, sources, by_lane)
        gradients = np.zeros((count, by_lane.shape[1]))
        np.add.at(gradients, owners, by_lane)
        return gradients
