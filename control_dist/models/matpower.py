"""Reading the topology of a case in MATPOWER's format (``caseformat``), version 1 or 2."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..linalg.ragged import Floats, Ints
from ..network.labels import index_of
from ..network.reading.graphs import real_array
from ..network.reading.labelled import as_words, is_frame, listed

# The columns that are read: MATPOWER's name, the place from 0, and the heading in its case files.
_COLUMNS = {
    "bus": {"BUS_I": (0, "bus_i"), "BUS_TYPE": (1, "type")},
    "branch": {
        "F_BUS": (0, "fbus"),
        "T_BUS": (1, "tbus"),
        "BR_X": (3, "x"),
        "BR_STATUS": (10, "status"),
    },
    "gen": {
        "GEN_BUS": (0, "bus"),
        "PG": (1, "Pg"),
        "MBASE": (6, "mBase"),
        "GEN_STATUS": (7, "status"),
        "PMAX": (8, "Pmax"),
    },
}
_ISOLATED = 4
# The power, in MVA, to which reactances and capacities are referred.
_BASE = 100.0
# Switches and bus ties get an arbitrary tiny reactance. This one turns 100 MW into 1e-5 rad, so a
# smaller one adds nothing but stiffness.
_LEAST_REACTANCE = 1e-5
# From this many MW on, Pmax stands for no limit. The largest power stations have a quarter of it.
_UNLIMITED = 99_999


class Grid(NamedTuple):
    """The buses' numbers and generating capacities, and the lines between their positions.

    Capacities and the sizes of the reactances are per unit on 100 MVA.
    """

    numbers: Ints
    capacity: Floats
    start: Ints
    end: Ints
    reactance: Floats


def _fields(case: Any) -> Mapping[str, Any]:
    """The case as a dict, out of the wrappings that `scipy.io.loadmat` and pandapower put on it."""
    if isinstance(case, Mapping) and "bus" not in case and "mpc" in case:
        case = case["mpc"]
    if isinstance(case, np.ndarray | np.void) and case.dtype.names and case.size == 1:
        case = dict(zip(case.dtype.names, case.item(), strict=True))
    if not isinstance(case, Mapping):
        raise TypeError(
            "case must be a dict of tables, as pypower.api.case39() returns, not "
            f"{type(case).__name__}"
        )
    return case


def _base_power(case: Mapping[str, Any]) -> float:
    base = real_array(case.get("baseMVA", _BASE), "case['baseMVA']")
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise ValueError(f"case['baseMVA'] must be one positive number, not {case['baseMVA']!r}")
    return base.item()


def _labelled_columns(frame: Any, table: str) -> list[int]:
    """Where the columns that are needed stand in a DataFrame."""
    places, wanted = index_of([word.upper() for word in as_words(frame.columns)]), []
    for name, (place, heading) in _COLUMNS[table].items():
        # Columns that pandas numbered count from 0.
        keys = [name, heading.upper()] + [str(place)] * ("0" in places)
        found = [places[key] for key in keys if key in places]
        if not found:
            raise ValueError(
                f"case[{table!r}] has no column {name!r} or {heading!r} among "
                f"{listed(as_words(frame.columns))}; rename it, or give a plain array"
            )
        wanted.append(found[0])
    return wanted


def _columns(case: Mapping[str, Any], table: str) -> Floats:
    """The columns that are needed of one table, as rows."""
    if table not in case:
        raise ValueError(f"the case has no {table!r} table; it needs 'bus', 'branch' and 'gen'")
    given, wanted = case[table], [place for place, _ in _COLUMNS[table].values()]
    if is_frame(given) and given.size:
        given, wanted = given.iloc[:, _labelled_columns(given, table)], list(range(len(wanted)))
    elif isinstance(given, np.ndarray) and given.dtype.kind == "c":
        given = given.real  # pandapower keeps a complex line charging in its branch table
    values = np.atleast_2d(real_array(given, f"case[{table!r}]"))
    if not values.size:
        return np.zeros((len(wanted), 0))
    if values.ndim > 2 or values.shape[1] <= max(wanted):
        raise ValueError(
            f"case[{table!r}] has shape {values.shape}; it needs MATPOWER's first "
            f"{max(wanted) + 1} columns"
        )
    return values[:, wanted].T


def _refuse_rows(wrong: Any, table: str, fault: str) -> None:
    if np.any(wrong):
        row = np.argmax(wrong)
        raise ValueError(f"row {row} of case[{table!r}] {fault}")


def _ratings(output: Floats, machine_base: Floats, pmax: Floats, base: float) -> Floats:
    """Each generator's rating in MW. One that cannot generate is a dispatchable load."""
    stated = (machine_base > 0) & (machine_base < _UNLIMITED)
    fallback = np.fmax(np.where(stated, machine_base, base), abs(output))
    return np.where(pmax >= _UNLIMITED, fallback, np.maximum(pmax, 0))


def read_case(case: Any) -> Grid:
    """What is in service in a case."""
    case = _fields(case)
    base = _base_power(case)
    numbers, kind = _columns(case, "bus")
    whole = (np.abs(numbers) < 2**53) & (numbers == np.floor(numbers))
    _refuse_rows(~whole, "bus", "needs a whole number for its bus")
    live = kind != _ISOLATED
    if not live.any():
        raise ValueError("the case has no bus in service")
    order = np.argsort(numbers, kind="stable")
    repeated = np.zeros(len(numbers), bool)
    repeated[order[1:]] = np.diff(numbers[order]) == 0
    _refuse_rows(repeated, "bus", "repeats a bus number; each bus needs its own")

    def rows_of(buses: Floats, table: str) -> Ints:
        rows = order[np.minimum(np.searchsorted(numbers[order], buses), len(order) - 1)]
        _refuse_rows(numbers[rows] != buses, table, "names a bus that is not in case['bus']")
        return rows

    start, end, reactance, status = _columns(case, "branch")
    start, end = rows_of(start, "branch"), rows_of(end, "branch")
    _refuse_rows(np.isnan(status), "branch", "needs a status of 0 or 1")
    closed = (status != 0) & live[start] & live[end] & (start != end)
    _refuse_rows(
        closed & ~(np.isfinite(reactance) & (reactance != 0)),
        "branch",
        "needs a finite reactance other than 0; give it a small one, or merge its two buses",
    )
    site, output, machine_base, status, pmax = _columns(case, "gen")
    site, running = rows_of(site, "gen"), status > 0
    _refuse_rows(np.isnan(status), "gen", "needs a status of 0 or 1")
    rating = _ratings(output, machine_base, pmax, base)
    _refuse_rows(running & ~np.isfinite(rating), "gen", "needs a Pmax, which sets its inertia")
    capacity = np.bincount(site[running], rating[running], len(numbers)) / _BASE
    position = np.cumsum(live) - 1
    return Grid(
        numbers[live].astype(np.int64),
        capacity[live],
        position[start[closed]],
        position[end[closed]],
        np.maximum(abs(reactance[closed]) * (_BASE / base), _LEAST_REACTANCE),
    )
