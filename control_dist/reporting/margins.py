"""Stability margins at the plant's controls, one loop at a time and all together."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._errors import SynthesisError
from .._progress import progress_bar
from .._table import Table
from ..controllers.fit import wired
from ..controllers.robustness import Values
from ..drawing.nyquist import draw_nyquist
from ..linalg.ragged import Ints
from ..network.conversion import node_names
from ..network.interconnect.feedback import IllPosedError
from ..network.network import Network
from ..network.origin.raising import can_be_opened
from ..network.parts import Parts
from ..network.reading.labelled import chosen_positions
from ..norms.check import stability
from ..norms.drift import corrected_parts, network_drift
from ..norms.frequency.delayed import delayed_peak, worst_loop
from ..norms.frequency.loop_margins import Diagonal, balanced_curves, diagonal_of, loop_margins
from ..norms.frequency.peak import MOST_INPUTS, checked_peak
from ..norms.given import as_given, interfering
from ..norms.loops import loop_parts
from .several import Case, cases_of, places

# Where the disks are exact, larger models are not worth their time.
_MOST_PADE_STATES = 250
# A disk margin this close to 2 is 2 but for the sweep's error, as for every passive loop.
_PASSIVE = 2e-6
# Unless they are chosen, a picture has at most this many loops.
_PANELS = 12
# The margin of all controls together is found at so many points of ranges, the weakest ones.
_TOGETHER_POINTS = 48


class Margin(NamedTuple):
    """One control's loop. `margins` describes the fields."""

    name: str
    disk: float
    gain: float
    phase: float
    delay: float
    gain_margin: float
    phase_margin: float
    crossover: float
    model: int | str = 0
    worst: Values | None = None


class _Loops(NamedTuple):
    """The `rows` of one finite model, whose controls are those `channels` of its `diagonal`."""

    rows: list[Margin]
    sensitivity: Parts
    diagonal: Diagonal
    channels: Ints


class MarginTable(Table[Margin]):
    """The margins of each control alone, and the disk margin of all of them `together`."""

    def __init__(self, cases: list[Case[_Loops]]) -> None:
        own = [case.result.rows for case in cases]
        if len({len(rows) for rows in own}) > 1:
            raise ValueError("controls chooses more in one model than in another; give positions")
        self._cases = cases
        self._weakest = np.argmin([[row.disk for row in rows] for rows in own], axis=0)
        named = [cases[k] for k in self._weakest]
        rows = [
            _worst(each, case) for each, case in zip(zip(*own, strict=True), named, strict=True)
        ]
        columns = places(cases, named)
        cells = [
            (*map(_shown, row[1:8]), *(column[k] for column in columns.values()))
            for k, row in enumerate(rows)
        ]
        dt = cases[0].result.sensitivity.dt
        notes = [
            "Each margin is for a change at that control alone.",
            "The gain factor and phase are the disk's. GM and PM are the classical margins.",
        ]
        if len(cases) > 1:
            notes.append("Each figure is the worst of any plant. The one named has the least disk.")
        if dt:
            unit = (
                "samples" if dt is True else f"the plant's unit of time, where a sample is {dt:g}"
            )
            notes.append(f"Delays are in {unit}.")
        headings: tuple[str, ...] = ("control", "disk", "gain factor", "phase (deg)", "delay")
        headings += ("GM", "PM (deg)", "crossover")
        super().__init__(rows, (*headings, *columns), cells, notes)

    def plot(self, controls: Any = None) -> ct.ControlPlot:
        """Draw each loop's Nyquist curve, with the disk about −1 that it stays out of.

        `controls` chooses among the table's, by label, base name or position. By default they are
        the twelve with the least disk margins. The loop gain is ``L = 1 / S − 1``, on the model
        that the row names.
        """
        if controls is None:
            controls = np.sort(np.argsort([row.disk for row in self], kind="stable")[:_PANELS])
        labels = [row.name for row in self]
        names = self._cases[0].result.sensitivity.names
        chosen = chosen_positions(controls, labels, "controls", "control", names)
        if not len(chosen):
            raise ValueError("controls must name at least one of the table's")
        drawn: dict[int, tuple[Margin, Any]] = {}
        with progress_bar("Nyquist curves", None) as bar:
            for case in np.unique(self._weakest[chosen]):
                loops = self._cases[case].result
                own = chosen[self._weakest[chosen] == case]
                curves = balanced_curves(loops.diagonal, loops.channels[own], bar)
                drawn |= {
                    k: (loops.rows[k], curve[1]) for k, curve in zip(own, curves, strict=True)
                }
        return draw_nyquist([drawn[k][0] for k in chosen], [drawn[k][1] for k in chosen])

    @cached_property
    def together(self) -> float:
        """The disk margin for independent changes at all the table's controls at once."""
        points = sorted((case for case in self._cases if case.values), key=_least_disk)
        models = [case for case in self._cases if not case.values]
        return min(_together(case) for case in [*models, *points[:_TOGETHER_POINTS]])


def _least_disk(case: Case[_Loops]) -> float:
    return float(min(row.disk for row in case.result.rows))


def _together(case: Case[_Loops]) -> float:
    sensitivity = case.result.sensitivity
    count = sensitivity.nodes.totals["d"]
    least = _least_disk(case)
    if count == 1:
        return least
    if count > MOST_INPUTS:
        raise ValueError(
            f"the margin of {count:,} controls together needs their dense transfer matrix; "
            f"choose at most {MOST_INPUTS} with margins(net, K, controls)"
        )
    peak = checked_peak(sensitivity, np.random.default_rng(0), offset=0.5, structured=True)
    if math.isinf(peak.value):
        raise SynthesisError("the closed loop's frequency response could not be resolved")
    return min(least, _rounded(1 / peak.value)) if peak.value else least


def _worst(rows: tuple[Margin, ...], case: Case[_Loops]) -> Margin:
    """One control's worst figures on any plant, whose least disk margin is that of `case`."""
    gain = min(rows, key=lambda row: abs(math.log(row.gain_margin or math.inf)))
    phase = min(rows, key=lambda row: abs(row.phase_margin))
    return min(rows, key=lambda row: row.disk)._replace(
        name=rows[0].name,
        delay=min(row.delay for row in rows),
        gain_margin=gain.gain_margin,
        phase_margin=phase.phase_margin,
        crossover=phase.crossover,
        model=case.model,
        worst=case.values,
    )


def margins(net: Any, K: Any, controls: Any = None) -> MarginTable:
    """Tabulate the stability margins at each control, opened alone with all other loops closed.

    With `S` the sensitivity at a control, its balanced disk margin is ``α = 1 / ‖S − ½‖∞``, as
    from `control.disk_margins`. The frequency sweep is guided by the poles, so that it misses no
    narrow resonance, and is right to about 1e-4. A large network needs no dense matrix.

    Parameters
    ----------
    net : Network, StateSpace, list, dict or Uncertain
        The plant, whose last inputs and outputs are those of the controller. Of several models, or
        of the ranges of `uncertain`, each figure is the worst. Ranges are only searched.
    K : Controller, Network, StateSpace, TransferFunction or array_like
        The controller, with ``u = +K y``. Signals that have the plant's labels are matched by
        label, and others by position. An ideal PID will do, if the loop is proper.
    controls : int, str, slice or list of int or str, optional
        The controls to open, by label, base name or position in `u`. By default, all.

    Returns
    -------
    MarginTable
        A table that prints as text, or as HTML in a notebook. It is a sequence of named tuples,
        which can also be looked up by name. ``pandas.DataFrame(table)`` makes a data frame. Each
        row has:

        - `name`, the control's label;
        - `disk`, the disk margin `α`;
        - `gain`, the factor ``(2 + α) / (2 − α)`` by which that control's gain may rise or fall,
          which is ``inf`` from ``α = 2`` on;
        - `phase`, the shift ``2 atan(α / 2)`` that it tolerates, in degrees;
        - `delay`, the classical delay margin, in the plant's unit of time: the least phase lag to
          −1 over frequency among the gain crossovers, and ``inf`` without one. If the loop gain
          is above 1 at the highest frequency, it is at most one sample, or 0 in continuous time;
        - `gain_margin`, `phase_margin` in degrees and its `crossover` frequency, as from
          `control.margin`. Of several crossovers, the one nearest to instability counts. Without
          one the margin is ``inf``, and `crossover` is ``nan``;
        - `model`, the index or name of the model with the least `disk`, and `worst`, the dict of
          those values in its ranges, or None without ranges.

        The table's `plot` draws each loop's Nyquist curve with its disk.

        The table's `together` is the disk margin for independent changes at all those controls at
        once, ``1 / sup μ(S − ½)``, with the usual upper bound on `μ`. It is computed when first
        read, for up to 128 controls.

    Raises
    ------
    ValueError
        If a closed loop is unstable or ill-posed, `K` does not fit the plant, or `controls`
        names no control. A mode on the stability boundary that no output sees may drift.
    TypeError
        If the plant or the controller is not a linear system.
    SynthesisError
        If a loop is too close to instability for its stability or its response to be resolved.

    See Also
    --------
    compare : Tabulate the norms of some controllers.
    hinfsyn : Prove stability under changes in several loops at once.

    Examples
    --------
    >>> net = cd.models.power_areas(4)
    >>> table = cd.margins(net, cd.h2syn(net))
    >>> len(table), table[0].name
    (4, 'u[0]')

    An integrator under unit feedback crosses over at 1 rad/s, with 90° to spare:

    >>> (row,) = cd.margins(ct.tf(1, [1, 0]), ct.tf(-1, 1))
    >>> print(f"{row.disk:.3f} {row.gain} {row.phase:.1f} {row.delay:.3f}")
    2.000 inf 90.0 1.571

    Two loops that are each safe alone can be fragile together:

    >>> satellite = ct.ss([[0, 10], [-10, 0]], np.eye(2), [[1, 10], [-10, 1]], 0)
    >>> table = cd.margins(satellite, ct.ss([], [], [], -np.eye(2)))
    >>> print(f"{table[0].disk:.2f} {table.together:.2f}")
    2.00 0.10
    """
    cases = cases_of(
        net,
        [K],
        lambda model: _given_loops(model, K, controls),
        lambda loops: -np.transpose([(row.disk, row.delay) for row in loops.rows]),
    )
    return MarginTable(cases)


def _given_loops(net: Any, K: Any, controls: Any) -> _Loops:
    """The margins of one plant, as it was given."""
    plant, K = wired(net, K)
    labels = plant.input_labels[plant.ninputs - plant.ncon :]
    wanted = slice(None) if controls is None else controls
    chosen = chosen_positions(wanted, labels, "controls", "control", node_names(plant))
    if not len(chosen):
        raise ValueError("there is no loop to open; controls and the plant need at least one")
    disks = _exact_disks(plant, K, chosen)

    def judge(model: Network) -> _Loops:
        loops = _loops(model, K, chosen)
        each = zip(loops.rows, disks, strict=True)
        rows = [_row(row[0], disk, *row[4:]) if disk else row for row, disk in each]
        return loops._replace(rows=rows)

    def figures(loops: _Loops) -> list[tuple[float, ...]]:
        return [row[1:8] for row in loops.rows]

    most_states = _MOST_PADE_STATES if all(disks) else math.inf
    return as_given(plant, [K], judge, figures, most_states=most_states)


def _exact_disks(plant: Network, K: ct.LTI, chosen: Ints) -> list[float]:
    """The disk margins with the exact phases of several dead times, or else zeros."""
    lines = interfering(plant)
    if lines is None or not can_be_opened(plant.nstates + K.nstates, 2, lines):
        return [0.0] * len(chosen)
    try:
        loops = [loop_parts(plant, K, {"u": own}, {"u": own}) for own in chosen[:, None]]
        return [1 / delayed_peak(loop, lines, worst_loop, offset=0.5).value for loop in loops]
    except (IllPosedError, np.linalg.LinAlgError):
        return [0.0] * len(chosen)


def _loops(plant: Network, K: ct.LTI, chosen: Ints) -> _Loops:
    """The margins of a finite model at the `chosen` controls."""
    labels = plant.input_labels[plant.ninputs - plant.ncon :]
    channels, back = np.unique(chosen, return_inverse=True)
    sensitivity = _sensitivity(plant, K, channels)
    with progress_bar("Margins", None) as bar:
        diagonal = diagonal_of(sensitivity, bar)
        figures = np.transpose(loop_margins(diagonal, bar))[back].tolist()
    rows = [_row(labels[k], *own) for k, own in zip(chosen, figures, strict=True)]
    return _Loops(rows, sensitivity, diagonal, back)


def _shown(figure: float) -> str:
    return "-" if math.isnan(figure) else f"{figure:#.4g}".rstrip(".")


def _rounded(disk: float) -> float:
    return 2.0 if abs(disk - 2) < _PASSIVE else disk


def _row(name: str, disk: float, *others: Any) -> Margin:
    disk = _rounded(disk)
    gain = (2 + disk) / (2 - disk) if disk < 2 else math.inf
    return Margin(name, disk, gain, math.degrees(2 * math.atan(disk / 2)), *others)


def _sensitivity(plant: Network, K: ct.StateSpace, channels: Ints) -> Parts:
    """The sensitivity at these controls, in which any drifting modes are made stable."""
    try:
        # All outputs together tell a mode that drifts unobserved from an unstable one.
        correction = network_drift(loop_parts(plant, K, "", "uzy")).correction
        loop = corrected_parts(loop_parts(plant, K, {"u": channels}, {"u": channels}), correction)
    except IllPosedError as error:
        raise ValueError(f"the closed loop is ill-posed, so it has no margins: {error}") from None
    stable, evidence = stability(loop, np.random.default_rng(0))
    if evidence is None:
        raise SynthesisError(
            "the closed loop could not be shown to be stable or unstable, so it has no margins to "
            "speak of: some oscillation is undamped or nearly so, or it is too ill-conditioned"
        )
    if not stable:
        raise ValueError(
            "the closed loop is unstable, so it has no margins; check that K is for this plant, "
            "and that its sign is that of u = +K y"
        )
    return loop
