"""Step tests of several controllers, in the signals' own units."""

import math
import warnings
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._progress import Progress, progress_bar
from .._table import Table, printable
from ..controllers.fit import named_controllers, wired
from ..controllers.robustness import Values
from ..linalg.ragged import Floats, Ints
from ..network.interconnect.feedback import IllPosedError
from ..network.network import Network, parts_of
from ..network.origin.record import DeadTimes, origin_of
from ..network.parts import Names, Parts
from ..network.reading.labelled import chosen_positions, in_order, listed
from ..norms.balance import fastest_rate
from ..norms.check import stability
from ..norms.drift import network_drift
from ..norms.given import as_given, is_stable_as_given
from ..norms.loops import Signals, loop_parts, signals_at
from ..simulation.arguments import numbers
from ..simulation.delayed import DelayedTransients, Responses
from ..simulation.settling import BAND, Figures, Transients
from .several import Case, cases_of, places
from .step_picture import Curves, draw_steps, tracked_outputs

# Unless they are chosen, a picture has at most this many inputs and outputs.
_COLUMNS, _ROWS = 4, 6
# A picture ends at this multiple of the time that its curves take to settle.
_MARGIN = 1.3
# A response this far below the highest of both its row and its column is drawn as zero.
_FAINTEST = 1e-9
# It has the curves of at most so many models for each controller.
_MOST_CURVES = 8
_FIGURES = 6
_OVERSHOOT = 4
# Approximants follow a corner of a response slowly, and beyond this size each takes seconds.
_MOST_PADE_STATES = 250
# Peaks that agree to this share are the same, as those of errors at a set-point's step are.
_SAME_PEAK = 1e-6


class StepRow(NamedTuple):
    """One output after a step at one input. `compare_steps` describes the fields."""

    controller: str
    input: str
    output: str
    peak: float
    settling: float
    offset: float
    iae: float
    overshoot: float
    rise: float
    model: int | str = 0
    worst: Values | None = None


class _Test(NamedTuple):
    """The labels of the inputs and outputs, the `sizes` of the steps, and the rows of a loop."""

    inputs: list[str]
    sizes: Floats
    outputs: list[str]
    rows: Ints
    plant: Parts


class _StableLoop(NamedTuple):
    """A stable loop, and the `dead_times` that are followed exactly in place of approximants."""

    parts: Parts
    dead_times: DeadTimes | None = None

    def responses(self, outputs: Ints) -> Responses:
        exact = self.dead_times and DelayedTransients.of(self.parts, self.dead_times, outputs)
        return exact or Transients(self.parts, fastest_rate(self.parts), outputs)


class _Responses(NamedTuple):
    """One plant's loop with each controller, or None if it is not stable, and their figures.

    `figures` has an axis each for controllers, inputs, outputs and kinds. `slow` names the
    controllers whose loops were not followed to their end.
    """

    test: _Test
    loops: list[tuple[str, _StableLoop | None]]
    figures: Floats
    slow: list[str]


class _Tested(NamedTuple):
    """A `loop`, or None if it is not stable, and whether its simulation `finished`."""

    loop: _StableLoop | None
    figures: Floats
    finished: bool


class StepTable(Table[StepRow]):
    """A row for each controller, input and output, by position or by those three names."""

    def __init__(self, cases: list[Case[_Responses]], notes: list[str]) -> None:
        test, loops, *_ = cases[0].result
        if len({case.result.figures.shape for case in cases}) > 1:
            raise ValueError(
                "the models differ in how many inputs and outputs are chosen; name those that all "
                "of them have"
            )
        each = np.array([case.result.figures for case in cases])
        largest = np.nan_to_num(abs(each), nan=-1, posinf=np.inf).argmax(0)
        highest = each[..., 0] >= (1 - _SAME_PEAK) * each[..., 0].max(0)
        self._cases = cases
        self._figures = np.take_along_axis(each, largest[None], 0)[0]
        self._worst = np.where(highest, each[..., 3], -1).argmax(0)
        named = [cases[k] for k in self._worst.ravel()]
        keys = [(name, d, z) for name, _ in loops for d in test.inputs for z in test.outputs]
        values = self._figures.reshape(-1, _FIGURES).tolist()
        rows = [
            StepRow(*key, *own)._replace(model=case.model, worst=case.values)
            for key, own, case in zip(keys, values, named, strict=True)
        ]
        self._by_key = dict(zip(reversed(keys), reversed(rows), strict=True))
        columns = places(cases, named)
        cells = [
            (*map(printable, key[1:]), *map(_shown, own), *place)
            for key, own, *place in zip(keys, values, *columns.values(), strict=True)
        ]
        super().__init__(rows, (*StepRow._fields[:-2], *columns), cells, notes)

    def __getitem__(self, key: Any) -> Any:
        return self._by_key[key] if isinstance(key, tuple) else super().__getitem__(key)

    def plot(self, inputs: Any = None, outputs: Any = None) -> ct.ControlPlot:
        """Draw a column for each input, a row for each output, and a curve for each controller.

        `inputs` and `outputs` choose among the table's, by label, base name or position. By
        default they are the first four inputs, and the six outputs with the highest peaks. An error
        of a `tracking_plant` is drawn as its process value, beside the set-point. Of several models
        the first is drawn, and those that the rows name.
        """
        test, loops, *_ = self._cases[0].result
        stable = [
            k for k in range(len(loops)) if all(case.result.loops[k][1] for case in self._cases)
        ]
        if not stable:
            raise ValueError("no controller gives a stable loop, so there is nothing to draw")
        columns = _chosen(
            slice(_COLUMNS) if inputs is None else inputs, test.inputs, "input", test.plant.names
        )
        figures = self._figures[stable][:, columns]
        highest = np.sort(np.argsort(-figures[..., 0].max((0, 1)), kind="stable")[:_ROWS])
        rows = _chosen(
            highest if outputs is None else outputs, test.outputs, "output", test.plant.names
        )
        peaks = figures[:, :, rows, 0].max(0)
        scales = np.minimum(peaks.max(0), peaks.max(1, keepdims=True))
        responds = peaks >= _FAINTEST * scales
        ends = _MARGIN * (figures[:, :, rows, 1].max(0) * responds).max(1)
        curves: list[list[Curves]] = [[] for _ in columns]
        shown = [(k, case) for k in stable for case in self._drawn(k, columns, rows)]
        for k, case in shown:
            loop: Any = self._cases[case].result.loops[k][1]
            responses = loop.responses(test.rows[rows])
            period = loop.parts.dt
            for own, column, end, drawn in zip(curves, columns, ends, responds, strict=True):
                times, values = responses.traces(column, end or period or 1)
                values = test.sizes[column] * values * drawn
                own.append(Curves(times, values, f"C{k}", bool(period)))
        labels = [test.outputs[row] for row in rows]
        return draw_steps(
            curves,
            [(test.inputs[column], test.sizes[column]) for column in columns],
            labels,
            tracked_outputs(test.plant, labels),
            [(f"C{k}", loops[k][0]) for k in stable],
        )

    def _drawn(self, controller: int, columns: Ints, rows: Ints) -> list[int]:
        """The first case, and the worst ones of these inputs and outputs."""
        worst = self._worst[controller][np.ix_(columns, rows)].ravel().tolist()
        return list(dict.fromkeys([0, *worst]))[:_MOST_CURVES]


def compare_steps(
    net: Any,
    controllers: Any,
    inputs: Any,
    *,
    size: Any = 1,
    outputs: Any = None,
    progress: bool | None = None,
) -> StepTable:
    """Tabulate how a plant answers steps under some controllers, in the signals' own units.

    Each response is followed until the loop is at rest, so no time has to be chosen. A large
    network under a controller on its nodes is never made dense. A mode that no output sees,
    such as the common angle of a grid, may drift. The responses have the exact dead times and the
    exact sampling that the plant remembers.

    Parameters
    ----------
    net : Network, StateSpace, list, dict or Uncertain
        The plant, whose last inputs and outputs are those of the controllers. Of several models, or
        of the ranges of `uncertain`, each figure is the largest. Ranges are only searched.
    controllers : dict, list or StateSpace
        Linear controllers, as for `closed_loop`. A dict's keys name them; otherwise their own names
        do.
    inputs : str, int or list
        Those of ``d`` to step, one at a time: labels, indices, or base names such as ``"r"`` for
        ``r[0]``, ``r[1]``.
    size : float, list or dict, optional
        The height of the steps, for all inputs or for each.
    outputs : str, int or list, optional
        Those of ``z``, ``y`` and ``u`` to watch, in the same forms. By default, all of ``z``.
    progress : bool, optional
        Whether to show a progress bar. By default long work does, at a terminal or in a notebook.

    Returns
    -------
    StepTable
        A table like that of `compare`, with a `plot` method. ``table["PI", "r[0]", "e[0]"]`` is a
        row. It has the names `controller`, `input` and `output`, and these figures, which are
        ``inf`` if the loop is not stable:

        - `peak`, the largest absolute value;
        - `offset`, the final value;
        - `settling`, the time from which the output stays within 2% of the offset, as in
          `control.step_info`. Where the offset is zero, the band is 2% of the peak;
        - `iae`, the integral of the absolute distance from the offset. In discrete time it is the
          sum times `dt`;
        - `overshoot`, how far the output passes the offset, in percent of its move from just after
          the step;
        - `rise`, the time from 10% to 90% of that move. Both are ``nan`` if it ends where it began.

        A row's `model` is the index or name of the model with the highest `peak`, or of equal ones
        the largest `iae`. Its `worst` is the dict of those values in the ranges, or None.

    Raises
    ------
    ValueError
        If a signal is unknown, a size is zero or not finite, or a controller does not fit.
    TypeError
        If the plant or a controller is not a linear system.

    Warns
    -----
    UserWarning
        If a loop is too slow to follow to its end. Its figures are then lower bounds.

    Examples
    --------
    >>> plant = cd.tracking_plant(ct.tf(1, [1, 1]))
    >>> table = cd.compare_steps(plant, {"P": 4, "PI": ct.tf([2, 2], [1, 0])}, "r", outputs="e")
    >>> for row in table:
    ...     print(f"{row.controller}: offset {row.offset:.2f}, settles in {row.settling:.2f}")
    P: offset 0.20, settles in 1.06
    PI: offset 0.00, settles in 1.96
    """
    named = named_controllers(controllers)
    cases = cases_of(
        net,
        [K for _, K in named],
        lambda model: _responses(model, named, inputs, size, outputs, progress),
        # The worst cases of the peak, the iae and the overshoot are climbed to.
        lambda found: found.figures.reshape(-1, _FIGURES).T[[0, 3, 4]],
    )
    notes = [
        f"settling: to within {BAND:.0%} of the offset, or of the peak where there is no offset.",
        "iae: the integral of the absolute distance from the offset.",
        "overshoot (%) and rise (10% to 90%): of the move from just after the step to the offset.",
    ]
    if len(cases) > 1:
        notes.append("Each figure is the largest of any plant. The one named has the highest peak.")
    unstable = [name for case in cases for name, loop in case.result.loops if loop is None]
    if unstable := list(dict.fromkeys(unstable)):
        notes.append(f"inf: the loop is ill-posed, or not shown to be stable: {listed(unstable)}.")
    if slow := [name for case in cases for name in case.result.slow]:
        notes.append(
            f"The loop with {listed(dict.fromkeys(slow))} is too slow to follow to its end, so its "
            "figures are lower bounds."
        )
        warnings.warn(notes[-1], stacklevel=2)
    return StepTable(cases, notes)


def _responses(
    net: Any,
    named: list[tuple[str, Any]],
    inputs: Any,
    size: Any,
    outputs: Any,
    progress: bool | None,
) -> _Responses:
    """The step test of one plant."""
    pairs = [(name, *wired(net, K, f"controller {name!r}")) for name, K in named]
    if len({(K.ninputs, K.noutputs) for *_, K in pairs}) > 1:
        raise ValueError("the controllers differ in their sizes; compare those of the same y and u")
    plant = parts_of(pairs[0][1])
    d, z = plant.words("d"), plant.words("zyu")
    sources = _chosen(inputs, d, "input", plant.names)
    wanted = slice(plant.nodes.totals["z"]) if outputs is None else outputs
    watched = _chosen(wanted, z, "output", plant.names)
    # A loop has the watched outputs alone, since an ideal PID may leave others improper.
    targets = signals_at(plant, "zyu", np.sort(watched))
    rows = np.searchsorted(np.sort(watched), watched)
    stepped = [d[k] for k in sources]
    sizes = _sizes(size, stepped, plant.names)
    test = _Test(stepped, sizes, [z[k] for k in watched], rows, plant)

    total = None if origin_of(net).dead_times else len(pairs) * len(sources)
    with progress_bar("Steps", progress, total) as bar:
        tested = [_tested_as_given(model, K, sources, targets, test, bar) for _, model, K in pairs]
    names = [name for name, *_ in pairs]
    loops = [(name, each.loop) for name, each in zip(names, tested, strict=True)]
    slow = [name for name, each in zip(names, tested, strict=True) if not each.finished]
    return _Responses(test, loops, np.array([each.figures for each in tested]), slow)


def _tested_as_given(
    net: Network, K: ct.LTI, sources: Ints, targets: Signals, test: _Test, bar: Progress
) -> _Tested:
    """The step test of one controller. A small loop needs approximants only for its stability."""
    lines = origin_of(net).dead_times
    loop = _stable_loop(net, K, sources, targets) if lines and net.isctime() else None
    responses = DelayedTransients.of(loop, lines, test.rows) if loop else None
    if loop and responses and is_stable_as_given(net, K):
        exact = _tested(_StableLoop(loop, lines), responses.steps(bar=bar), test)
        if exact.finished:
            return exact

    def judge(model: Network) -> _Tested:
        parts = _stable_loop(model, K, sources, targets)
        if parts is None:
            return _Tested(None, np.full((len(sources), len(test.rows), _FIGURES), np.inf), True)
        approximated = _StableLoop(parts)
        return _tested(approximated, approximated.responses(test.rows).steps(bar=bar), test)

    return as_given(net, [K], judge, _compared, most_states=_MOST_PADE_STATES)


def _tested(loop: _StableLoop, found: Figures, test: _Test) -> _Tested:
    """What was `found` for unit steps, at the heights of the test."""
    heights = test.sizes[:, None]
    scaled = found._replace(
        peak=found.peak * abs(heights),
        offset=found.offset * heights + 0.0,
        iae=found.iae * abs(heights),
    )
    return _Tested(loop, np.stack(scaled[:_FIGURES], -1), found.finished)


def _compared(tested: _Tested) -> Floats:
    """The figures by which models are compared. An overshoot counts with the move that it tops."""
    return tested.figures + 100 * (np.arange(_FIGURES) == _OVERSHOOT)


def _shown(figure: float) -> str:
    return "-" if math.isnan(figure) else f"{figure:.4g}"


def _chosen(wanted: Any, words: list[str], noun: str, names: Names) -> Ints:
    positions = chosen_positions(wanted, words, f"{noun}s", noun, names)
    if not len(positions):
        raise ValueError(f"{noun}s must name at least one of {listed(words) or 'no signals'}")
    return positions


def _sizes(size: Any, inputs: list[str], names: Names) -> Floats:
    sizes = numbers(in_order(size, inputs, "size", "input", names=names), "size")
    if sizes.shape not in ((), (len(inputs),)) or not sizes.all():
        raise ValueError(
            f"size must be one number, or one for each of {listed(inputs)}, and not zero"
        )
    return np.broadcast_to(sizes, len(inputs))


def _stable_loop(net: Network, K: ct.LTI, sources: Ints, targets: Signals) -> Parts | None:
    """The loop from `sources` to `targets`, without its drift, or None if it is not stable."""
    random = np.random.default_rng(0)
    try:
        loop = loop_parts(net, K, {"d": sources}, targets, network_drift(parts_of(net)).correction)
    except IllPosedError:
        return None
    return loop if stability(loop, random).stable else None
