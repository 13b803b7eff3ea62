"""Reading the topology of a MATPOWER case."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..linalg.ragged import Floats, Ints
from ..network.reading.graphs import real_array

# The columns that are read, counted from 0, under MATPOWER's names.
_COLUMNS = {
    "bus": {"BUS_I": 0, "BUS_TYPE": 1},
    "branch": {"F_BUS": 0, "T_BUS": 1, "BR_X": 3, "BR_STATUS": 10},
    "gen": {"GEN_BUS": 0, "GEN_STATUS": 7, "PMAX": 8},
}
_ISOLATED = 4


class Grid(NamedTuple):
    """The buses' numbers and generating capacities, and the lines between their positions."""

    numbers: Ints
    capacity: Floats
    start: Ints
    end: Ints
    reactance: Floats


def _columns(case: Mapping[str, Any], table: str) -> Floats:
    """The columns that are needed of one table, as rows."""
    if table not in case:
        raise ValueError(f"the case has no {table!r} table; it needs 'bus', 'branch' and 'gen'")
    wanted = list(_COLUMNS[table].values())
    values = np.atleast_2d(real_array(case[table], f"case[{table!r}]"))
    if not values.size:
        return np.zeros((len(wanted), 0))
    if values.ndim > 2 or values.shape[1] <= max(wanted):
        raise ValueError(
            f"case[{table!r}] has shape {values.shape}; it needs MATPOWER's first "
            f"{max(wanted) + 1} columns"
        )
    return values[:, wanted].T


def _refuse_rows(wrong: Any, table: str, fault: str) -> None:
    for row in np.flatnonzero(wrong)[:1]:
        raise ValueError(f"row {row} of case[{table!r}] {fault}")


def read_case(case: Mapping[str, Any]) -> Grid:
    """What is in service in a case."""
    if not isinstance(case, Mapping):
        raise TypeError(
            "case must be a dict of tables, as pypower.api.case39() returns, not "
            f"{type(case).__name__}"
        )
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
    site, status, pmax = _columns(case, "gen")
    site, running = rows_of(site, "gen"), status > 0
    _refuse_rows(np.isnan(status), "gen", "needs a status of 0 or 1")
    _refuse_rows(running & ~np.isfinite(pmax), "gen", "needs a finite Pmax, which sets its inertia")
    capacity = np.bincount(site[running], pmax[running], len(numbers)).astype(float)
    position = np.cumsum(live) - 1
    return Grid(
        numbers[live].astype(np.int64),
        capacity[live],
        position[start[closed]],
        position[end[closed]],
        reactance[closed],
    )
