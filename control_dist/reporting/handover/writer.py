"""What a report says of a controller: its parameters, goals, margins and steps."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import control as ct
import numpy as np

from ..._errors import SynthesisError
from ...controllers.controller import tuning_record
from ...controllers.derivative import differentiates
from ...controllers.fit import wired
from ...controllers.report import Report
from ...io.archive import replaced, require_replaceable
from ...network.network import Network, parts_of
from ...network.reading.labelled import listed
from ...ranges.plant import Uncertain
from ...tuning.arguments import read_goals
from ...tuning.assess import assessed
from ...tuning.goals.goal import Goal
from ...tuning.plants.reading import read_plants
from ..margins import margins
from ..plotting import plot_network
from ..steps import compare_steps
from .page import Page

# Up to so many inputs and outputs, the step tests are at all of them.
_MOST_INPUTS = 8
_MOST_OUTPUTS = 12
# A picture of steps has so many inputs, and so many outputs if it cannot have all.
_COLUMNS = 4
_ROWS = 3
# The margin of all controls together is found for up to so many.
_MOST_TOGETHER = 12
# Matrices are printed if they have at most so many entries in all.
_MOST_ENTRIES = 1000


def write_report(path: str | os.PathLike[str], net: Any, K: Any, goals: Any = None) -> None:
    """Write a controller's parameters, goals, margins and steps as one HTML file, with pictures.

    The file needs no other, and holds no script. The figures are found afresh on `net`, as
    `assess`, `margins` and `compare_steps` find them. An unstable loop gets a report that says so.

    Steps are tried at up to eight disturbances, first those that the goals name. Of more than
    twelve outputs, the three that each step moves most are shown.

    Parameters
    ----------
    path : str or path
        The file. One that exists is replaced, but only once the report is complete.
    net : Network, StateSpace, list, dict or Uncertain
        The plant, or several models.
    K : Controller, StateSpace, TransferFunction or array_like
        The controller, with ``u = +K y``.
    goals : goal or list of goals, optional
        By default, those for which `K` was tuned. A file holds only their results, so for a `K`
        that was loaded these are shown as they were saved.

    Raises
    ------
    TypeError, ValueError
        If `K` does not fit the plant, or a goal cannot be asked of it.
    OSError
        If the folder does not exist, or the file is write-protected.

    Examples
    --------
    >>> import tempfile
    >>> net = cd.partition(cd.tracking_plant(ct.tf(1, [1, 2, 1])), 1, 1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cd.write_report(f"{folder}/loop.html", net, 2, cd.goals.Sensitivity(1.5))
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"write_report(path, net, K) takes a path first, not {type(path).__name__}")
    require_replaceable(Path(path))
    several = [] if isinstance(net, ct.LTI) else read_plants(net)
    plant, wired_K = wired(several[0].network if several else net, K)
    tuned = tuning_record(K).report
    asked = tuned._goals if tuned else []
    if goals is not None:
        asked = read_goals(goals, "goals")
    report = _judged(net, K, asked, tuned if goals is None else None)

    page = Page(f"Controller report: {Path(path).stem}")
    models = (
        net.values() if isinstance(net, Mapping) else net if isinstance(net, Sequence) else [net]
    )
    ranges = [repr(model) for model in models if isinstance(model, Uncertain)]
    page.summary(_described(plant, wired_K, len(several)))
    if ranges:
        page.summary(
            f"This report is on {' and '.join(ranges)}. Its figures are the worst that a search "
            "of these ranges found, and a worse plant may exist."
        )
    _add_parameters(page, plant, K if isinstance(K, Network) else wired_K)
    if report is not None:
        _add_goals(page, report, afresh=report is not tuned)
    if _add_margins(page, net, K, searched=bool(ranges)):
        _add_steps(page, net, plant, wired_K, asked)
    with replaced(Path(path)) as file:
        file.write(page.encoded())


def _judged(net: Any, K: Any, goals: Sequence[Goal], tuned: Report | None) -> Report | None:
    """The goals on this plant, or else the report with which `K` was `tuned`."""
    if not goals:
        return tuned
    try:
        return assessed(net, K, goals, soft=tuned.soft if tuned else 0)
    except ValueError as error:
        if tuned is None:
            raise
        raise ValueError(
            f"the goals for which K was tuned do not suit this plant ({error}); give goals="
        ) from None


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def _described(plant: Network, K: ct.LTI, nmodels: int) -> str:
    timebase = "is sampled" if plant.dt else "is in continuous time"
    if plant.dt and plant.dt is not True:
        timebase += f" at intervals of {plant.dt:g}"
    first = f"The first of {nmodels} models" if nmodels > 1 else "The plant"
    words = (
        f"{first} {timebase}, and has {_counted(plant.nnodes, 'node')}, "
        f"{_counted(plant.nstates, 'state')}, {_counted(plant.nmeas, 'measurement')} and "
        f"{_counted(plant.ncon, 'control')}. The controller has {_counted(K.nstates, 'state')}"
    )
    if isinstance(K, Network) and K.widths.nnz:
        words += f" and {_counted(K.widths.nnz, 'one-way link')}"
    return words + "."


def _add_parameters(page: Page, plant: Network, K: ct.LTI) -> None:
    page.section("Parameters")
    parameters = tuning_record(K).parameters
    if parameters:
        page.table(parameters)
    if isinstance(K, ct.TransferFunction):
        page.listing(str(K))
    elif len(parameters or ()) < getattr(K, "nnodes", 1):
        _add_matrices(page, K, set(parameters or ()))
    if plant.nnodes > 2:
        linked = K if isinstance(K, Network) and K.nnodes == plant.nnodes else None
        page.picture(partial(plot_network, plant, linked), "The graph of the network")


def _add_matrices(page: Page, K: ct.StateSpace, with_blocks: set[int]) -> None:
    """The matrices of the nodes that have no block."""
    if isinstance(K, Network):
        nodes = parts_of(K).nodes
        entries = (nodes.axis("xozy").sizes * nodes.axis("xsdu").sizes).sum()
    else:
        entries = (K.nstates + K.noutputs) * (K.nstates + K.ninputs)
    if entries > _MOST_ENTRIES:
        page.paragraph("The matrices are too large to print here. save and export_c write them.")
        return
    page.paragraph(
        "The matrices of each controller without a block, with the sign of u = +K y. A node's "
        "messages come before its measurements and its controls."
    )
    names = parts_of(K).names if isinstance(K, Network) else None
    for node, system in enumerate(K.subsystems if isinstance(K, Network) else [K]):
        if node in with_blocks:
            continue
        lines = [(names and names[node]) or f"node {node}"] * (getattr(K, "nnodes", 1) > 1)
        for name in "ABCD":
            if (matrix := getattr(system, name)).size:
                rows = ["".join(f"{entry + 0:14.6g}" for entry in row) for row in matrix]
                lines.append(f"{name} =" + "\n   ".join(rows))
        page.listing("\n".join(lines))


def _add_goals(page: Page, report: Report, afresh: bool) -> None:
    page.section("Goals")
    hard = report[report.soft :]
    missed = [row.goal for row in hard if not row.met]
    noun = "hard goal" if report.soft else "goal"
    if not afresh:
        words = "The goals are shown as they were saved with the controller, on its own plant."
        page.summary(words)
        page.paragraph(words + " To judge them afresh, give goals to write_report.")
    elif missed:
        page.summary(f"Not met: {'; '.join(missed)}.", good=False)
    elif hard:
        page.summary(f"Every {noun} is met.", good=True)
    if afresh and report.robustness:
        page.summary(" ".join(report.robustness.sentences()))
    page.table(report)
    page.picture(report.plot, "Each goal against its limit")


def _add_margins(page: Page, net: Any, K: Any, searched: bool) -> bool:
    """Add the margins, and tell whether the loop has any."""
    page.section("Margins")
    try:
        table = margins(net, K)
    except (ValueError, SynthesisError) as error:
        words = f"{str(error)[0].upper()}{str(error)[1:]}."
        page.summary(words, good=False)
        page.paragraph(words)
        return False
    least = min(table, key=lambda row: row.disk)
    stable = "Every plant that was tried has a stable loop" if searched else "The loop is stable"
    page.summary(f"{stable}. The least disk margin is {least.disk:.3g}, at {least.name}.")
    page.table(table)
    if 1 < len(table) <= _MOST_TOGETHER:
        page.paragraph(f"At all controls together, the disk margin is {table.together:.3g}.")
    page.picture(table.plot, "The Nyquist curves of the loops with the least margins")
    return True


def _add_steps(page: Page, net: Any, plant: Network, K: ct.LTI, goals: Sequence[Goal]) -> None:
    parts = parts_of(plant)
    labels = parts.words("d")
    # The efforts of an ideal PID have no step response.
    outputs = parts.words("y" if differentiates(K) else "z") or parts.words("y")
    if not labels:
        return
    page.section("Steps")
    inputs = _stepped(plant, goals)
    if len(inputs) < len(labels):
        chosen = listed([labels[k] for k in inputs])
        page.paragraph(f"Of the {len(labels):,} disturbances, these get a unit step: {chosen}.")
    if len(outputs) <= _MOST_OUTPUTS:
        table = compare_steps(net, {"K": K}, inputs, outputs=outputs)
        page.table(table)
        for start in range(0, len(inputs), _COLUMNS):
            plot = partial(table.plot, slice(start, start + _COLUMNS), slice(None))
            page.picture(plot, "The responses to unit steps")
        return
    # In a large network each step moves other outputs.
    whole = compare_steps(net, {"K": K}, inputs, outputs=outputs)
    for label in (labels[k] for k in inputs):
        rows = sorted((row for row in whole if row.input == label), key=lambda row: -row.peak)
        highest = [row.output for row in rows[:_ROWS]]
        page.paragraph(f"Of the {len(outputs):,} outputs, a step at {label} moves these most:")
        table = compare_steps(net, {"K": K}, label, outputs=highest)
        page.table(table)
        page.picture(table.plot, f"The responses to a unit step at {label}")


def _stepped(plant: Network, goals: Sequence[Goal]) -> list[int]:
    """All disturbances if they are few. Otherwise some that the goals name, or an even sample."""
    count = plant.ninputs - plant.ncon
    if count <= _MOST_INPUTS:
        return list(range(count))
    named = sorted((goal._positions(plant)[0] for goal in goals), key=len)
    few = [k for each in named if len(each) <= _MOST_INPUTS for k in each.tolist()]
    many = next((each for each in named if len(each)), np.arange(count))
    sample = many[np.linspace(0, len(many) - 1, _COLUMNS).round().astype(int)].tolist()
    return list(dict.fromkeys(few or sample))[:_MOST_INPUTS]
