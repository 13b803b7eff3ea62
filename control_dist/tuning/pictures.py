"""The responses of goals in time, and the curves in their pictures. `drawing` draws them."""

import math
from collections.abc import Callable

import numpy as np

from ..drawing.transients import Envelope, Trace, TransientPanel
from ..linalg.ragged import Floats
from ..network.origin.record import DeadTimes
from ..network.parts import Parts
from ..norms.balance import fastest_rate
from ..norms.loops import tapped
from ..simulation.delayed import DelayedTransients, Responses
from ..simulation.settling import Figures, Transients

# A picture has the worst pairs of an input and an output: at most so many, from so many inputs.
_MOST_TRACES, _MOST_INPUTS = 40, 6
# All inputs are tried while they and the states multiply to no more than this.
_MOST_WORK = 100_000
# A pair is left out if it is less bad than the worst by this factor.
_FAINTEST = 1e-9
# A picture ends at this multiple of the time that its curves take to settle.
_MARGIN = 1.3


def responses_of(loop: Parts, dead_times: DeadTimes | None) -> Responses | None:
    """Those of a stable loop, or None if it cannot be followed with these exact dead times."""
    if dead_times:
        return DelayedTransients.of(loop, dead_times)
    return Transients(loop, fastest_rate(loop))


def transient_panel(
    loop: Parts,
    dead_times: DeadTimes | None,
    quantity: str,
    badness: Callable[[Figures], Floats],
    envelope: Envelope = Envelope(),  # noqa: B008
    shown: Callable[[Trace, Figures], Floats] = lambda trace, _: trace.values,
    signal: str = "step",
    **options: float,
) -> TransientPanel:
    """The worst responses of a stable loop, by the `badness` of their figures.

    A pair whose badness is NaN is left out. What is `shown` of a trace may depend on that pair's
    figures. The `options` are those of `Transients` for the `signal`.
    """
    totals = loop.nodes.totals
    if totals["d"] > _MOST_INPUTS and totals["x"] * totals["d"] > _MOST_WORK:
        sample = np.linspace(0, totals["d"] - 1, _MOST_INPUTS).round()
        loop = tapped(loop, {"d": sample}, "z")
        quantity += f"\n({_MOST_INPUTS} of {totals['d']:,} inputs)"
    if not totals["d"] * totals["z"]:
        return TransientPanel([], quantity, bool(loop.dt), envelope)
    responses = responses_of(loop, dead_times) or Transients(loop, fastest_rate(loop))
    follow = responses.steps if signal == "step" else responses.impulses
    figures = follow(**options)  # type: ignore[arg-type]
    pairs = _worst_pairs(badness(figures), figures.peak)

    late = options.get("after", 0.0)
    settled = [late + figures.settling[pair] for pair in pairs[:_MOST_INPUTS]]
    end = _MARGIN * max([envelope.start, *filter(math.isfinite, settled)]) or float(loop.dt or 1)
    by_input = {source: responses.traces(source, end, signal) for source in {k for k, _ in pairs}}
    inputs, outputs = loop.words("d"), loop.words("z")
    arrays: tuple[Floats, ...] = figures[:-1]
    traces = []
    for source, output in pairs:
        times, values = by_input[source]
        trace = Trace(f"{inputs[source]} → {outputs[output]}", times, values[:, output])
        own = Figures._make([*(field[source, output] for field in arrays), figures.finished])
        traces.append(trace._replace(values=shown(trace, own)))
    return TransientPanel(traces, quantity, bool(loop.dt), envelope)


def _worst_pairs(badness: Floats, peaks: Floats) -> list[tuple[int, int]]:
    """Pairs of an input and an output, the worst first."""
    badness = np.where(np.isnan(badness) | (peaks < _FAINTEST * peaks.max()), -math.inf, badness)
    sources = np.argsort(-badness.max(1), kind="stable")[:_MOST_INPUTS]
    order = np.argsort(-badness[sources], axis=None, kind="stable")[:_MOST_TRACES]
    rows, outputs = np.unravel_index(order, (len(sources), badness.shape[1]))
    pairs = zip(sources[rows].tolist(), outputs.tolist(), strict=True)
    return [pair for pair in pairs if badness[pair] > -math.inf]
