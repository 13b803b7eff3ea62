"""What each failure of a link or a node does to a closed loop."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from .._progress import progress_bar
from .._table import Table
from ..controllers.derivative import proper_pair
from ..controllers.failures import Failure, checked_survive, describe, promised_failures
from ..controllers.fit import wired
from ..network.conversion import as_network
from ..network.network import Network, parts_of
from ..norms.drift import network_drift, spell_pole
from ..norms.given import as_given
from ..norms.outages import Aftermath, are_few, checked_failures
from .plotting import mark_sizes, plot_network, positions

# A user waits longer for exact norms than a search does.
_PATIENCE = 6
_SHOWN_ROWS = 30
_FATAL_COLOUR = "#dc2626"


class Contingency(NamedTuple):
    """One failure. `contingencies` describes the fields."""

    failure: str
    links: tuple[tuple[int, int], ...]
    nodes: tuple[int, ...]
    stable: bool
    norm: float
    evidence: str | None


class ContingencyTable(Table[Contingency]):
    """The failures, the worst first. `intact` is the norm with none."""

    def __init__(
        self, plant: Network, K: Network, outcomes: dict[Failure, Aftermath], intact: Aftermath
    ) -> None:
        self._plant, self._K, self.intact = plant, K, intact.norm
        named = parts_of(K)
        if not named.names and K.nnodes == plant.nnodes:
            named = replace(named, names=parts_of(plant).names)
        ranked = sorted(outcomes.items(), key=lambda item: (item[1].stable, -item[1].norm))
        rows = [
            Contingency(describe(failure, named), *failure, left.stable, left.norm, left.evidence)
            for failure, left in ranked
        ]
        cells: list[tuple[str, ...]] = [
            (_verdict(left), f"{left.norm:#.5g}", self._change(left.norm), left.evidence or "none")
            for _, left in ranked
        ]
        fatal = sum(not row.stable for row in rows)
        notes = [
            f"{len(rows) - fatal:,} of {len(rows):,} failures leave the loop stable. "
            "Other combinations are not covered.",
            f"Intact, the H2 norm is {intact.norm:#.5g}."
            if intact.stable
            else "The intact loop is not stable.",
        ]
        if any(row.evidence == "estimated" for row in rows):
            notes.append("estimated: from random states and a frequency sweep, and no proof.")
        if len(rows) > _SHOWN_ROWS:
            notes.insert(0, f"The worst {_SHOWN_ROWS} are shown. The table holds them all.")
        super().__init__(rows, ("failure", "stable", "norm", "change", "evidence"), cells, notes)
        del self._cells[_SHOWN_ROWS:]

    def _harm(self, norm: float) -> float:
        return 100 * (norm / self.intact - 1) if 0 < self.intact < math.inf else math.nan

    def _change(self, norm: float) -> str:
        return f"{harm:+.3g}%" if math.isfinite(harm := self._harm(norm)) else ""

    def plot(self, *, pos: Any = None, ax: Axes | None = None) -> ct.ControlPlot:
        """Draw the graph, coloured by how much each loss raises the norm.

        A link colours the half of its edge next to its receiver, and the loss of both directions a
        dot in the middle. A node has the colour of its controller being off. A red cross marks a
        loss that leaves the loop unstable. `pos` and `ax` are as in `plot_network`.
        """
        base = self._plant if self._plant.nnodes == self._K.nnodes else self._K
        points = positions(parts_of(base), [parts_of(s).nodes.links for s in (base, self._K)], pos)
        picture = plot_network(base, pos=points, ax=ax)
        ax = picture.axes[0, 0]
        diameter, width = mark_sizes(ax, points)
        # The worst are drawn last, so that a crowd does not hide them.
        rows = [row for row in self[::-1] if row.nodes or _is_one_edge(row.links)]
        ends = np.array([row.links[0] if row.links else 2 * row.nodes for row in rows], int)
        near, far = points[ends.reshape(-1, 2).T]
        kind, harm = np.array([(len(r.links), self._harm(r.norm)) for r in rows]).reshape(-1, 2).T
        finite = harm[np.isfinite(harm)]
        scale = Normalize(finite.min(initial=0), finite.max(initial=0) or 1)
        style: dict[str, Any] = {"cmap": plt.get_cmap("viridis").with_extremes(bad="0.5")}
        halves = LineCollection(
            list(np.stack([near, (near + far) / 2], 1)[kind == 1]),
            array=harm[kind == 1],
            norm=scale,
            linewidths=max(width, 2),
            zorder=1.5,
            **style,
        )
        ax.add_collection(halves)
        places = near + (far - near) * kind[:, None] / 4
        for chosen, size in (kind == 2, diameter / 2), (kind == 0, diameter):
            x, y = places[chosen].T
            ax.scatter(x, y, size**2, harm[chosen], norm=scale, linewidths=0, zorder=2.5, **style)
        x, y = places[np.array([not row.stable for row in rows], bool)].T
        crosses = ax.scatter(x, y, 90, _FATAL_COLOUR, marker="X", zorder=4, label="unstable")
        if len(x):
            picture.legend = ax.legend(handles=[crosses], frameon=False)
        estimated = " (estimated)" * any(row.evidence == "estimated" for row in rows)
        ax.figure.colorbar(halves, ax=ax, shrink=0.8, label="rise of the H2 norm in %" + estimated)
        down = max(self, key=lambda row: (len(row.links), not row.nodes))
        change = self._change(down.norm) if down.stable else "unstable"
        ax.set_title(f"all links down: {change or 'stable'}")
        return picture


def contingencies(net: ct.LTI, K: Any, survive: str = "links") -> ContingencyTable:
    """Tabulate the stability and the H2 norm of the loop under each failure of its controller.

    A link that is down repeats its last message, which for stability and norms is the same as
    zero. Small loops are closed one by one. On a large network one frequency sweep judges all the
    failures, with no dense matrix. A mode on the stability boundary that no output sees may drift.
    The loop has the exact dead times and the exact sampling that the plant remembers.

    Parameters
    ----------
    net : Network or StateSpace
        The plant, whose last inputs and outputs are those of the controller.
    K : Controller, Network, StateSpace, TransferFunction or array_like
        The controller, with ``u = +K y``. Signals that have the plant's labels are matched by
        label, and others by position. One that is not a network is a single node.
    survive : {'links', 'nodes'}, optional
        With 'links' the failures are all links down, each link down, and both links between two
        nodes down. With 'nodes' they are these, and each node's controller off. Other
        combinations of failures are not covered.

    Returns
    -------
    ContingencyTable
        A table like that of `margins`, with the worst failure first. Each row has:

        - `failure`, in words;
        - `links` and `nodes`, as `Controller.without` takes them;
        - `stable`, which is True only if that was shown;
        - `norm`, the H2 norm from ``d`` to ``z``, which is ``inf`` unless the loop is stable;
        - `evidence`: 'computed', 'estimated', or None if stability could not be decided.

        The table's `intact` is the norm without a failure. Its ``plot(pos=None, ax=None)`` draws
        the graph, coloured by the harm of each loss.

    Raises
    ------
    ValueError
        If `K` does not fit the plant, `survive` is neither of the two, or the loop is large and
        not stable even when intact.
    TypeError
        If the plant or the controller is not a linear system.

    See Also
    --------
    Controller.without : Give the controller under any failure.

    Examples
    --------
    >>> net = cd.models.triangle()
    >>> table = cd.contingencies(net, cd.h2syn(net), survive="nodes")
    >>> len(table), all(row.stable for row in table), table[0].failure
    (13, True, 'controller of node 1 off')
    """
    checked_survive(survive)
    plant, K = wired(net, K)
    return as_given(plant, [K], lambda model: _table(model, K, survive), _norms)


def _norms(table: ContingencyTable) -> list[float]:
    return [table.intact, *(row.norm for row in sorted(table))]


def _table(model: Network, controller: ct.LTI, survive: str) -> ContingencyTable:
    proper, K = proper_pair(model, controller)
    plant = as_network(proper, K.ninputs, K.noutputs)
    K = as_network(K)
    failures = promised_failures(parts_of(K), survive)
    correction = network_drift(parts_of(plant)).correction

    with progress_bar("Contingencies", None) as bar:

        def judged(some: list[Failure], norms: bool) -> list[Aftermath]:
            options = {"correction": correction, "norms": norms, "patience": _PATIENCE}
            random = np.random.default_rng(0)
            return checked_failures(plant, K, some, random, bar, allow_drift=True, **options)

        few = are_few(plant, K, len(failures), _PATIENCE)
        if not few and not (intact := judged([Failure()], False)[0]).stable:
            raise ValueError(
                "the closed loop is not shown to be stable even without a failure"
                + (f": it has a pole at {spell_pole(intact.pole)}" if intact.pole else "")
                + "; check that K is for this plant, and that its sign is that of u = +K y"
            )
        intact, *outcomes = judged([Failure(), *failures], True)
    return ContingencyTable(plant, K, dict(zip(failures, outcomes, strict=True)), intact)


def _verdict(outcome: Aftermath) -> str:
    if outcome.stable:
        return "barely" if outcome.fragile else "yes"
    return "no" if outcome.evidence else "not shown"


def _is_one_edge(links: tuple[tuple[int, int], ...]) -> bool:
    return len(links) == 1 or (len(links) == 2 and links[0] == links[1][::-1])
