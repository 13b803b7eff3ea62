"""Time responses that never form a network's dense matrices."""

from typing import Any, NamedTuple

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._progress import progress_bar
from ..linalg.ragged import Floats, Ints
from ..network.conversion import sparse_parts, state_space
from . import arguments as read
from .stepping import continuous_samples, discrete_samples

# Unless they are asked for, states are kept only up to this many numbers: 80 MB.
_MOST_STATE_ENTRIES = 10_000_000


def forced_response(
    sysdata: Any,
    timepts: ArrayLike | None = None,
    inputs: ArrayLike | None = 0.0,
    initial_state: ArrayLike = 0.0,
    transpose: bool = False,
    params: Any = None,
    interpolate: bool = False,
    return_states: bool | None = None,
    squeeze: bool | None = None,
    *,
    output_indices: Any = None,
    progress: bool | None = None,
    **aliases: Any,
) -> ct.TimeResponseData | ct.TimeResponseList:
    """Simulate a system under given inputs, in time and memory linear in the network.

    This takes the arguments of `control.forced_response` and gives its result. Inputs are linear
    between time points. In continuous time an implicit method of order 11 divides each interval
    until the states are right to about 1e-8 of their peaks, so stiff systems need no care.

    Parameters
    ----------
    sysdata : Network, StateSpace, TransferFunction or a list of them
        What to simulate. As in `control.forced_response`, ``dt=None`` counts as discrete time.
    timepts : array_like, optional
        Evenly spaced times. In discrete time their step is a multiple of the sampling time, and
        the default is one sample for each column of `inputs`.
    inputs : array_like, float, DataFrame or dict, optional
        One row an input and one column a time point, or one number for all. A DataFrame is
        matched to the inputs by the labels of its rows or its columns. A dict maps labels to
        signals or constants, and the inputs that it leaves out are zero. An index of times must
        have the steps of `timepts`.
    initial_state : array_like, float, Series or dict, optional
        The state at the first time point. A Series or a dict is matched by label, and the states
        that a dict leaves out are zero.
    transpose : bool, optional
        Whether time runs along the rows of `inputs` and of the result.
    params : dict, optional
        Stored in the result. Linear systems have no parameters.
    interpolate : bool, optional
        In discrete time, whether to return every sample rather than only those at `timepts`.
    return_states : bool, optional
        Whether the result unpacks as ``time, outputs, states``. Unless this is true, the states
        are kept only if they come to at most ten million numbers; else there are none.
    squeeze : bool, optional
        Whether to drop axes of length one. By default, only for one input and one output.
    output_indices : int, str, slice or list of int or str, optional
        The outputs to keep, by position, label or base name. By default, all.
    progress : bool, optional
        Whether to show a progress bar. By default long work does, at a terminal or in a notebook.
    **aliases
        The other names that python-control takes: `T`, `U`, `X0`, `return_x` and `output`.

    Returns
    -------
    TimeResponseData or TimeResponseList
        The response, or one for each system of a list.

    Raises
    ------
    TypeError
        If a system is not linear, or a keyword is unknown.
    ValueError
        If an argument has the wrong shape or is not finite, or the response overflows.

    Examples
    --------
    >>> net = cd.models.cycle(1000)
    >>> pushes = np.zeros((net.ninputs, 50))
    >>> pushes[0] = 1
    >>> response = cd.forced_response(net, inputs=pushes, output_indices=["z[0]", "z[2]"])
    >>> response.outputs.shape
    (2, 50)
    """
    timepts, inputs, initial_state, return_states, output_indices = read.with_aliases(
        aliases,
        timepts=timepts,
        inputs=inputs,
        initial_state=initial_state,
        return_states=return_states,
        output_indices=output_indices,
    )
    if return_states is None:
        return_states = ct.config.defaults["forced_response.return_x"]
    request = _Request(initial_state, output_indices, bool(return_states), progress)
    responses = []
    for sys in _systems(sysdata):
        given = read.input_values(sys, inputs, timepts, transpose)
        times = read.time_points(sys, timepts, given)
        layout = "with one row an input and one column a time point"
        u = read.shaped(given, (sys.ninputs, len(times)), "inputs", layout)
        if interpolate and sys.dt != 0:
            substeps = read.substeps(sys, times)
            read.require_room(3 * (sys.ninputs + 1), len(times) * substeps)
            times, u = _at_every_sample(times, u, substeps)
        responses.append(
            _response(sys, times, u, request, params=params, transpose=transpose, squeeze=squeeze)
        )
    return ct.TimeResponseList(responses) if isinstance(sysdata, list | tuple) else responses[0]


def initial_response(
    sysdata: Any,
    timepts: ArrayLike | None = None,
    initial_state: ArrayLike = 0.0,
    output_indices: Any = None,
    timepts_num: int | None = None,
    params: Any = None,
    transpose: bool = False,
    return_states: bool = False,
    squeeze: bool | None = None,
    *,
    progress: bool | None = None,
    **aliases: Any,
) -> ct.TimeResponseData | ct.TimeResponseList:
    """Simulate a system from an initial state, in time and memory linear in the network.

    This takes the arguments of `control.initial_response` and gives its result. It is
    `forced_response` with all inputs zero.

    Parameters
    ----------
    sysdata : Network, StateSpace, TransferFunction or a list of them
        What to simulate.
    timepts : array_like or float, optional
        Evenly spaced times, or the final time. Up to 500 states it may be left out, and
        python-control then chooses it from the poles.
    initial_state : array_like, float, Series or dict, optional
        The state at the first time point. A closed loop has the plant's states first. A Series or
        a dict is matched by label, and the states that a dict leaves out are zero.
    output_indices : int, str, slice or list of int or str, optional
        The outputs to keep, by position, label or base name. By default, all.
    timepts_num : int, optional
        In continuous time, how many time points to use if `timepts` does not list them.
    params : dict, optional
        Stored in the result. Linear systems have no parameters.
    transpose : bool, optional
        Whether time runs along the rows of the result.
    return_states : bool, optional
        Whether the result unpacks as ``time, outputs, states``. Unless this is true, the states
        are kept only if they come to at most ten million numbers; else there are none.
    squeeze : bool, optional
        Whether to drop axes of length one. By default, only for a SISO system or one chosen output.
    progress : bool, optional
        Whether to show a progress bar. By default long work does, at a terminal or in a notebook.
    **aliases
        The other names that python-control takes: `T`, `X0`, `output`, `T_num` and `return_x`.

    Returns
    -------
    TimeResponseData or TimeResponseList
        The response, or one for each system of a list.

    Raises
    ------
    TypeError
        If a system is not linear, or a keyword is unknown.
    ValueError
        If an argument has the wrong shape or is not finite, or the response overflows.

    Examples
    --------
    >>> lag = ct.ss(-1, 1, 1, 0)
    >>> time, output = cd.initial_response(lag, [0, 1, 2], initial_state=1)
    >>> np.allclose(output, np.exp(-time))
    True
    """
    timepts, initial_state, output_indices, timepts_num, return_states = read.with_aliases(
        aliases,
        timepts=timepts,
        initial_state=initial_state,
        output_indices=output_indices,
        timepts_num=timepts_num,
        return_states=return_states,
    )
    systems = _systems(sysdata)
    if timepts is None or np.size(timepts) == 1:
        timepts = read.default_times(systems, timepts, timepts_num)
    request = _Request(initial_state, output_indices, bool(return_states), progress)
    responses = []
    for sys in systems:
        times = read.time_points(sys, timepts, np.zeros(()))
        responses.append(
            _response(
                sys, times, None, request, params=params, transpose=transpose, squeeze=squeeze
            )
        )
    return ct.TimeResponseList(responses) if isinstance(sysdata, list | tuple) else responses[0]


class _Request(NamedTuple):
    initial_state: Any
    output_indices: Any
    return_states: bool
    progress: bool | None


def _systems(sysdata: Any) -> list[ct.StateSpace]:
    systems = sysdata if isinstance(sysdata, list | tuple) else [sysdata]
    if not systems:
        raise ValueError("the list of systems is empty; give at least one")
    return [state_space(sys) for sys in systems]


def _at_every_sample(times: Floats, u: Floats, substeps: int) -> tuple[Floats, Floats]:
    places = np.arange((len(times) - 1) * substeps + 1) / substeps
    before = np.minimum(places.astype(int), len(times) - 2)
    times, u = (
        values[..., before] + np.diff(values)[..., before] * (places - before)
        for values in (times, u)
    )
    return times, u


def _response(
    sys: ct.StateSpace, times: Floats, u: Floats | None, request: _Request, **options: Any
) -> ct.TimeResponseData:
    """The response to `u`, or without it the initial response."""
    chosen = read.chosen_outputs(sys, request.output_indices)
    kept = len(chosen) + sys.ninputs * (u is not None) + sys.nstates * request.return_states
    read.require_room(kept, len(times))
    u = None if u is None else np.array(u, order="F")
    outputs, states = _simulate(sys, times, u, chosen, request)
    kind, labels = "initial" if u is None else "forced", sys.output_labels
    one_input = sys.ninputs == 1 or (u is None and request.output_indices is not None)
    # TimeResponseData copies what it is given, so it gets one time point now and the rest after.
    response = ct.TimeResponseData(
        times[:1],
        outputs[:, :1],
        states[:, :1],
        None if u is None else u[:, :1],
        issiso=one_input and len(chosen) == 1,
        output_labels=[labels[position] for position in chosen],
        state_labels=sys.state_labels if len(states) else None,
        input_labels=None if u is None else sys.input_labels,
        sysname=sys.name,
        title=f"{kind.capitalize()} response for {sys.name}",
        trace_types=[kind],
        return_x=request.return_states,
        **options,
    )
    response.t, response.y, response.x, response.u = times.copy(), outputs, states, u
    return response


def _simulate(
    sys: ct.StateSpace, times: Floats, u: Floats | None, chosen: Ints, request: _Request
) -> tuple[Floats, Floats]:
    parts, count = sparse_parts(sys), len(times)
    x = read.initial_values(sys, request.initial_state)
    inputs = np.broadcast_to(0.0, (count, sys.ninputs)) if u is None else u.T
    if sys.dt == 0:
        samples = continuous_samples(parts, x, inputs, (times[-1] - times[0]) / (count - 1))
    else:
        samples = discrete_samples(parts, x, inputs, read.substeps(sys, times))

    keep_states = request.return_states or sys.nstates * count <= _MOST_STATE_ENTRIES
    outputs, states = np.empty((count, len(chosen))), np.empty((count, sys.nstates * keep_states))
    rows = slice(None) if request.output_indices is None else chosen
    with progress_bar("Simulation", request.progress, count) as bar, np.errstate(all="ignore"):
        for k, (x, y) in enumerate(samples):
            outputs[k] = y[rows]
            if keep_states:
                states[k] = x
            if not np.isfinite(x.sum() + y.sum()):
                raise ValueError(
                    f"the response overflows at time {times[k]:g}, so the system is unstable; "
                    "simulate a shorter time"
                )
            bar.step()
    return outputs.T, states.T
