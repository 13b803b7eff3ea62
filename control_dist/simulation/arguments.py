"""Reading python-control's arguments for a time response."""

import math
from collections.abc import Mapping
from typing import Any

import control as ct
import numpy as np

from ..linalg.memory import require_memory
from ..linalg.ragged import Floats, Ints
from ..network.conversion import node_names
from ..network.reading.graphs import real_array
from ..network.reading.labelled import (
    as_words,
    chosen_positions,
    in_order,
    is_frame,
    is_series,
    positions_of,
)

_ALIASES = {
    "T": "timepts",
    "U": "inputs",
    "u": "inputs",
    "X0": "initial_state",
    "x0": "initial_state",
    "return_x": "return_states",
    "T_num": "timepts_num",
    "output": "output_indices",
}
# Up to this size python-control chooses the time points, from the poles.
_DENSE_STATES = 500
_DEFAULT_POINTS = 100
# Logged or rounded times may miss a step by this share of it.
_JITTER = 0.1


def with_aliases(aliases: dict[str, Any], **arguments: Any) -> list[Any]:
    """The values of `arguments`, or of the other names under which they were given."""
    for alias, value in aliases.items():
        name = _ALIASES.get(alias)
        if name not in arguments:
            raise TypeError(f"unexpected keyword argument {alias!r}")
        given = arguments[name]
        if given is not None and not (np.isscalar(given) and given == 0):
            raise TypeError(f"{name} was given twice, once as {alias}")
        arguments[name] = value
    return list(arguments.values())


def numbers(value: Any, name: str) -> Floats:
    """An array of finite real numbers, where None is zero."""
    array = np.asarray(0.0 if value is None else value)
    if array.dtype.kind == "O":  # pandas' nullable types, or columns of several types
        array = real_array(array, name)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or inf; give finite numbers")
    return array.astype(float, copy=False)


def initial_values(sys: ct.StateSpace, given: Any) -> Floats:
    """The initial state. A Series or a dict is matched by label, and a dict's default is zero."""
    if is_frame(given) and 1 in given.shape:
        down = given.shape[1] == 1 and (len(given) > 1 or given.index[0] in sys.state_index)
        given = given.iloc[:, 0] if down else given.iloc[0]
    if is_series(given) or isinstance(given, Mapping):
        given = in_order(given, sys.state_labels, "initial_state", "state", 0.0, node_names(sys))
    x = numbers(given, "initial_state")
    return shaped(x, (sys.nstates,), "initial_state", "with one number a state")


def input_values(sys: ct.StateSpace, given: Any, timepts: Any, transpose: bool) -> Floats:
    """The inputs, with one row an input. The labels of a DataFrame say which way it lies."""
    if is_series(given) and (sys.ninputs > 1 or given.index.isin(sys.input_labels).any()):
        rows = in_order(given, sys.input_labels, "inputs", "input", names=node_names(sys))
        given = dict(zip(sys.input_labels, rows, strict=True))
    if isinstance(given, Mapping):
        rows = in_order(given, sys.input_labels, "inputs", "input", 0.0, node_names(sys))
        rows = [numbers(_in_time_order(row, timepts), "inputs") for row in rows]
        count = max(row.size for row in rows) if timepts is None else np.size(timepts)
        require_room(2 * len(rows), count)
        return np.array([shaped(row, (count,), "each input", "one a time point") for row in rows])
    if not is_frame(given):
        array = numbers(_in_time_order(given, timepts), "inputs")
        return array.T if transpose else array

    known = [axis.isin(sys.input_labels).any() for axis in given.axes]
    if known[0] != known[1]:
        transpose = known[1]
    elif given.shape.count(sys.ninputs) == 1 and given.shape[not transpose] == sys.ninputs:
        transpose = not transpose
    frame = _in_time_order(given if transpose else given.T, timepts)
    if frame.shape[1] != 1 or sys.ninputs != 1:  # a lone signal cannot be mistaken
        at = positions_of(as_words(frame.columns), sys.input_labels, "inputs", "input")
        frame = frame.iloc[:, at]
    return numbers(frame, "inputs").T


def require_room(signals: int, count: int) -> None:
    """Raise ValueError unless so many signals at `count` time points fit in memory."""
    require_memory(
        8.0 * signals * count,
        f"a response at {count:,} time points, with its inputs,",
        "use fewer time points, or fewer inputs and output_indices, or simulate in several pieces",
    )


def _in_time_order(signal: Any, timepts: Any) -> Any:
    """pandas data sorted by its index of times or samples, and anything else as it is."""
    if not (is_series(signal) or is_frame(signal)) or signal.index.dtype.kind not in "iufmM":
        return signal
    signal = signal.sort_index()
    if not signal.index.is_unique:
        repeated = signal.index[signal.index.duplicated()][0]
        raise ValueError(f"inputs repeats the time {repeated}; give each time point once, in order")
    if len(signal) < 2:
        return signal
    steps = np.diff(np.asarray(signal.index - signal.index[0])).astype(float)
    # Whole numbers may count samples, and dates are in no unit of the model, so any step will do.
    wanted = np.median(steps)
    if signal.index.dtype.kind == "f" and timepts is not None and np.size(timepts) == len(signal):
        wanted = np.diff(numbers(timepts, "timepts").ravel())
    wrong = ~np.isclose(steps, wanted, rtol=_JITTER, atol=0)
    if wrong.any():
        before, after = signal.index[wrong.argmax() :][:2]
        raise ValueError(
            f"the index of inputs goes from {before} to {after}, which is not a step of timepts; "
            "resample the data at timepts, as with numpy.interp, or give a plain array"
        )
    return signal


def sampling_time(sys: ct.StateSpace) -> float | None:
    """The sampling time, which is 0 in continuous time and None where it is left open."""
    return None if sys.dt is None or sys.dt is True else float(sys.dt)


def time_points(sys: ct.StateSpace, timepts: Any, inputs: Floats) -> Floats:
    """Evenly spaced times. In discrete time the default is one for each column of `inputs`."""
    if timepts is None:
        if sys.dt == 0 or not inputs.ndim:
            raise ValueError("timepts is needed, unless time is discrete and inputs is an array")
        timepts = np.arange(inputs.shape[-1]) * (sampling_time(sys) or 1)
    times = numbers(timepts, "timepts").squeeze()
    if times.ndim != 1 or len(times) < 2:
        raise ValueError(f"timepts must list at least two times, but has shape {times.shape}")
    step = (times[-1] - times[0]) / (len(times) - 1)
    if not step > 0 or not np.allclose(np.diff(times), step, rtol=1e-3, atol=0):
        raise ValueError("timepts must increase in equal steps; use numpy.linspace")
    return times


def substeps(sys: ct.StateSpace, times: Floats) -> int:
    """How many samples of a discrete-time system lie between two time points."""
    step = (times[-1] - times[0]) / (len(times) - 1)
    ratio = step / (sampling_time(sys) or step)
    if not math.isclose(ratio, round(ratio), rel_tol=1e-5):
        raise ValueError(
            f"the step of timepts, {step:g}, must be a multiple of the sampling time, {sys.dt:g}"
        )
    return round(ratio)


def default_times(systems: list[ct.StateSpace], final: Any, count: int | None) -> Floats:
    """The times of an initial response that ends at `final`, or once it has died away."""
    if final is not None and not (final := numbers(final, "timepts").item()) > 0:
        raise ValueError(f"the final time must be positive, not {final}")
    if all(0 < sys.nstates <= _DENSE_STATES and sys.ninputs and sys.noutputs for sys in systems):
        chosen = systems if len(systems) > 1 else systems[0]
        responses = ct.initial_response(chosen, final, timepts_num=count)
        return (responses[0] if len(systems) > 1 else responses).time
    if final is None:
        raise ValueError(
            "timepts is needed, as a final time or as a list of times; it is chosen from the "
            f"poles only for systems with inputs, outputs and up to {_DENSE_STATES} states"
        )
    if systems[0].isdtime(strict=True):
        step = sampling_time(systems[0]) or 1
        return step * np.arange(math.ceil(final / step) + 1)
    return np.linspace(0, final, count or _DEFAULT_POINTS)


def shaped(array: Floats, shape: tuple[int, ...], name: str, layout: str) -> Floats:
    """`array` in `shape`. One number serves for all, and an axis of length one may be missing."""
    if not array.ndim:
        return np.broadcast_to(array, shape)
    if array.squeeze().shape != tuple(size for size in shape if size != 1):
        raise ValueError(f"{name} must have shape {shape}, {layout}, not {array.shape}")
    return array.reshape(shape)


def chosen_outputs(sys: ct.StateSpace, wanted: Any) -> Ints:
    """The positions of the outputs that `output_indices` chooses."""
    if wanted is None:
        return np.arange(sys.noutputs)
    return chosen_positions(wanted, sys.output_labels, "output_indices", "output", node_names(sys))
