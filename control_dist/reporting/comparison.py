"""Setting controllers of one plant side by side."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._errors import SynthesisError
from .._progress import progress_bar
from .._table import Table
from ..controllers.controller import Controller
from ..controllers.fit import dense_loop, fitted, named_controllers, share_nodes
from ..linalg.dense.realization import Realization
from ..network.conversion import as_network, state_space
from ..network.interconnect.feedback import IllPosedError
from ..network.network import Network
from ..network.origin.record import origin_of
from ..norms.estimate import estimate_h2norm
from ..norms.exact import measure
from ..norms.given import ESTIMATES_SETTLED, SETTLED, as_given
from ..norms.hinf import measure_hinf
from ..synthesis.centralized.design import centralized
from ..synthesis.open_loop import open_loop

# Dense methods take seconds at these sizes: of the closed loop, and of the plant.
_EXACT_STATES, _OPTIMUM_STATES, _DENSE_SIGNALS = 1000, {"h2": 500, "hinf": 300}, 4000
# Twice the precision to which each optimum is found.
_OPTIMUM_SETTLED = {"h2": SETTLED, "hinf": 0.01}
_NAMES = {"h2": "H2", "hinf": "H-infinity"}


class Row(NamedTuple):
    """One controller. `compare` describes the fields."""

    name: str
    norm: float
    standard_error: float
    bound: float | None
    ratio: float | None
    states: int
    sent: int


class _Figure(NamedTuple):
    """A norm and its standard error, or why there is none."""

    value: float | None
    error: float = 0.0
    why_not: str = ""


class Comparison(Table[Row]):
    """Rows by position or by name, the centralized `optimum`, and the norm in `open_loop`.

    Those two are None if unknown.
    """

    def __init__(self, rows: list[Row], objective: str, optimum: _Figure, idle: _Figure) -> None:
        self.optimum, self.open_loop = optimum.value, idle.value
        notes = [
            f"No {name}: {figure.why_not}."
            if figure.value is None
            else f"{title}: {_with_error(figure.value, figure.error)}"
            for figure, name, title in (
                (optimum, "centralized optimum", "Centralized optimum"),
                (idle, "open-loop norm", "Open loop"),
            )
        ]
        if idle.error or any(row.standard_error for row in rows):
            notes.append("Norms with ± are estimated from random probes, with that standard error.")
        if idle.value == math.inf or any(math.isinf(row.norm) for row in rows):
            causes = "unstable, ill-posed, or with feedthrough in continuous time"
            notes.append(f"inf: {causes if objective == 'h2' else 'unstable or ill-posed'}.")
        norm = f"{_NAMES[objective]} norm"
        headings = ("controller", norm, "bound", "norm / optimum", "states", "sent per sample")
        super().__init__(rows, headings, list(map(_cells, rows)), notes)


def compare(
    net: ct.StateSpace,
    controllers: Mapping[str, ct.LTI] | Iterable[ct.LTI] | ct.LTI,
    *,
    objective: str = "h2",
    allow_drift: bool = False,
    progress: bool | None = None,
) -> Comparison:
    """Tabulate what some controllers achieve on a plant, and what they need.

    Norms are exact up to 1,000 closed-loop states. Beyond that H2 norms come from
    `estimate_h2norm`, to 1%, and the table says so. The centralized optimum is computed for up to
    500 plant states, or 300 for the H-infinity norm, where it is found to within about 0.5%.
    All are those of the exact dead times and the exact sampling that the plant remembers.

    Parameters
    ----------
    net : Network or StateSpace
        The plant, whose last inputs and outputs are those of the controllers.
    controllers : dict, list or StateSpace
        Controllers from `y` to `u`, with ``u = +K y``. Any matrix or linear system will do, such as
        the result of `control.h2syn`. A dict's keys name the rows; otherwise their own names do.
        Signals that have the plant's labels are matched by label, and others by position.
    objective : {'h2', 'hinf'}, optional
        The norm of the rows, of the optimum and of the open loop.
    allow_drift : bool, optional
        Leave out the modes on the boundary of stability that no output observes, such as a common
        angle. An unstable mode always counts.
    progress : bool, optional
        Whether to show a progress bar. By default long work does, at a terminal or in a notebook.

    Returns
    -------
    Comparison
        A table that prints as text, or as HTML in a notebook. It is a sequence of named tuples,
        which can also be looked up by name. `optimum` is the centralized norm, and `open_loop` the
        norm with no controller; each is None if it could not be had.
        ``pandas.DataFrame(table)`` makes a data frame. Each row has:

        - `name`;
        - `norm`, the closed loop's norm, which is ``inf`` if it is unstable or ill-posed;
        - `standard_error`, which is 0 unless the norm was estimated;
        - `bound`, the controller's `gamma`, or None if that is an estimate, is for the other norm,
          or does not hold for this plant;
        - `ratio`, the norm over the optimum, or None if that is unknown or zero;
        - `states`, of all local controllers together;
        - `sent`, how many numbers cross a link in each sample. A controller that is not on the
          plant's nodes is sent all of `y`, and sends all of `u`.

    Raises
    ------
    TypeError
        If the plant or a controller is not a linear system.
    ValueError
        If there is no controller, or the sizes or timebase of one do not fit the plant, or a
        closed loop is too large for its H-infinity norm.
    SynthesisError
        If a norm could not be computed or estimated; see `h2norm` and `estimate_h2norm`.

    Examples
    --------
    >>> net = cd.models.triangle()
    >>> nothing = ct.ss([], [], [], np.zeros((3, 3)))
    >>> table = cd.compare(net, {"ours": cd.h2syn(net), "none": nothing})
    >>> print(f"{table['ours'].ratio:.2f}", table["none"].norm)
    1.00 inf
    >>> print(f"{cd.compare(net, nothing, objective='hinf').optimum:.2f}")
    0.17
    """
    if not isinstance(objective, str) or objective not in _NAMES:
        raise ValueError(f"objective must be 'h2' or 'hinf', not {objective!r}")
    if not isinstance(allow_drift, Integral | np.bool_):
        raise TypeError(f"allow_drift must be True or False, not {allow_drift!r}")
    net = state_space(net)
    named = [
        (name, fitted(net, K, f"controller {name!r}")) for name, K in named_controllers(controllers)
    ]
    if len(sizes := {(K.ninputs, K.noutputs) for _, K in named}) > 1:
        raise ValueError(
            f"the controllers differ in their numbers of inputs and outputs, {sorted(sizes)}; "
            "compare those that use the same y and u"
        )
    nmeas, ncon = sizes.pop()
    plant = as_network(net, nmeas, ncon) if origin_of(net) else net
    norms = _Norms(plant, objective, bool(allow_drift), progress)
    for name, K in named:
        norms.require_room(K, name)
    with progress_bar("Comparison", progress, len(named) + 2) as bar:
        optimum = norms.on_given(
            [], lambda own: own.optimum(nmeas, ncon), _OPTIMUM_SETTLED[objective]
        )
        bar.step()
        idle = norms.on_given([], lambda own: own.open_loop(nmeas, ncon))
        bar.step()
        rows = []
        for name, K in named:
            figure = norms.on_given([K], partial(_Norms.closed_loop, K=K))
            norm = math.inf if figure.value is None else figure.value
            error = figure.error
            bound = _bound(K, objective, norm - 3 * error)
            ratio = norm / optimum.value if optimum.value else None
            rows.append(Row(name, norm, error, bound, ratio, K.nstates, _sent(net, K)))
            bar.step()
    return Comparison(rows, objective, optimum, idle)


@dataclass(frozen=True)
class _Norms:
    """The norms of one plant, by the methods that suit its size."""

    net: ct.StateSpace
    objective: str
    allow_drift: bool
    progress: bool | None

    def on_given(
        self,
        controllers: list[ct.LTI],
        measured: Callable[["_Norms"], _Figure],
        tolerance: float = SETTLED,
    ) -> _Figure:
        """A figure of the plant as it was given: that of the closest model that has one."""
        if not origin_of(self.net):
            return measured(self)
        found: list[_Figure] = []

        def judge(model: Network) -> _Figure:
            figure = measured(replace(self, net=model))
            if figure.value is not None or not found:
                found.append(figure)
            return found[-1]

        if not self._fits(self.net.nstates, _EXACT_STATES):
            tolerance = ESTIMATES_SETTLED
        return as_given(self.net, controllers, judge, lambda each: each.value or 0, tolerance)

    def require_room(self, K: ct.StateSpace, name: str) -> None:
        """Raise ValueError if the loop is too large for its norm."""
        states = self.net.nstates + K.nstates
        if self.objective == "hinf" and not self._fits(states, _EXACT_STATES):
            raise ValueError(
                f"the H-infinity norm is dense, and takes at most {_EXACT_STATES:,} states and "
                f"{_DENSE_SIGNALS:,} signals, but the loop with controller {name!r} has {states:,} "
                f"and {self.net.ninputs + self.net.noutputs:,}; use the gamma of hinfsyn, or "
                "analyze(net.lft(K), objective='hinf'), for a bound"
            )

    def optimum(self, nmeas: int, ncon: int) -> _Figure:
        """The norm under the best centralized controller."""
        if not self._fits(self.net.nstates, _OPTIMUM_STATES[self.objective]):
            return _Figure(None, why_not="the plant is too large for dense Riccati equations")
        try:
            options: dict[str, Any] = {"objective": self.objective, "allow_drift": self.allow_drift}
            gamma = centralized(self.net, nmeas, ncon, any_speed=True, **options).gamma
        except (SynthesisError, ValueError) as error:
            return _Figure(None, why_not=str(error))
        return _Figure(gamma if gamma > np.finfo(float).tiny else 0.0)

    def open_loop(self, nmeas: int, ncon: int) -> _Figure:
        """The norm from `d` to `z` with ``u = 0``."""
        net = self.net
        try:
            if isinstance(net, Network) and not self._fits(net.nstates, _EXACT_STATES):
                return _Figure(*self._estimate(open_loop(net)))
            z, d = slice(net.noutputs - nmeas), slice(net.ninputs - ncon)
            return _Figure(self._exact(Realization.of(net).part(z, d)))
        except (SynthesisError, ValueError) as error:
            return _Figure(None, why_not=str(error))

    def closed_loop(self, K: ct.StateSpace) -> _Figure:
        """The norm under `K`."""
        net = self.net
        try:
            if share_nodes(net, K) and not self._fits(net.nstates + K.nstates, _EXACT_STATES):
                return _Figure(*self._estimate(net.lft(K)))
            return _Figure(self._exact(dense_loop(net, K)))
        except (IllPosedError, np.linalg.LinAlgError):
            return _Figure(math.inf)

    def _fits(self, states: int, most_states: int) -> bool:
        return states <= most_states and self.net.ninputs + self.net.noutputs <= _DENSE_SIGNALS

    def _exact(self, system: Realization) -> float:
        return (measure if self.objective == "h2" else measure_hinf)(system, self.allow_drift).value

    def _estimate(self, system: ct.StateSpace) -> tuple[float, float]:
        return estimate_h2norm(system, allow_drift=self.allow_drift, progress=self.progress)


def _bound(K: ct.StateSpace, objective: str, least_norm: float) -> float | None:
    """The controller's `gamma`, if it is a bound on this norm that the loop does not belie."""
    if not isinstance(K, Controller) or K.objective != objective:
        return None
    if K.evidence in ("estimated", "searched"):
        return None
    return K.gamma if least_norm <= K.gamma < math.inf else None


def _sent(net: ct.StateSpace, K: ct.StateSpace) -> int:
    between = int(K.widths.sum()) if isinstance(K, Network) else 0
    plant_nodes, own_nodes = (sys.nnodes if isinstance(sys, Network) else 1 for sys in (net, K))
    return between + (K.ninputs + K.noutputs) * (plant_nodes != own_nodes)


def _with_error(norm: float, error: float) -> str:
    return f"{norm:#.5g}" + (f" ± {error:.2g}" if error else "")


def _cells(row: Row) -> tuple[str, ...]:
    return (
        _with_error(row.norm, row.standard_error),
        "-" if row.bound is None else f"{row.bound:#.5g}",
        "-" if row.ratio is None else f"{row.ratio:.3f}",
        f"{row.states:,}",
        f"{row.sent:,}",
    )
