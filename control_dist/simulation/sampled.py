"""A continuous plant under a sampled controller, which python-control cannot join."""

from collections.abc import Iterator
from numbers import Real
from typing import Any, NamedTuple

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import root

from .._progress import progress_bar
from ..linalg.ragged import Floats, Ints
from ..network.conversion import state_space
from ..network.labels import spelled_out
from ..network.tracking import is_set_point
from . import arguments as read
from .holding import LinearPlant, NonlinearPlant
from .samplers import LinearSampler, NonlinearSampler, sampler

# A time point within this share of a sample of it counts as that sample.
_SIMULTANEOUS = 1e-6
# The states are kept in the result up to so many numbers.
_MOST_STATE_ENTRIES = 10_000_000
# An algebraic loop of up to so many controls is solved with a dense Jacobian.
_MOST_DENSE_CONTROLS = 100


def sampled_response(
    plant: ct.InputOutputSystem,
    K: ct.InputOutputSystem,
    timepts: ArrayLike,
    inputs: Any = 0,
    initial_state: Any = 0,
    *,
    operating_point: ct.OperatingPoint | None = None,
    loss: float = 0,
    seed: int = 0,
    progress: bool | None = None,
) -> ct.TimeResponseData:
    """Simulate a continuous plant, linear or not, under a sampled controller.

    From the first time point on, `K` reads the plant once a sample, and its ``u = +K y`` is held
    until the next. It starts from a state of zeros. Its signals are found among the plant's by
    their labels, and otherwise they are the plant's last outputs and inputs. An input ``e_level``,
    as in a design for `tracking_plant`, is the operating point's ``level`` less the plant's.
    Default labels do not show such an error, so name the outputs, or simulate the tracking plant.

    Parameters
    ----------
    plant : NonlinearIOSystem, Network, StateSpace or TransferFunction
        The plant, in continuous time.
    K : Controller, StateSpace, TransferFunction or NonlinearIOSystem
        The controller, with its sampling time as `dt`. It may come from `with_limits`.
    timepts : array_like
        The increasing times of the result. They need not be those of the samples.
    inputs : array_like, float, DataFrame or dict, optional
        The plant's other inputs, with one row an input and one column a time point, or one number
        for each. Each value is held until the next time point. A dict is matched by label.
    initial_state : array_like, float, Series or dict, optional
        The plant's state at the first time point.
    operating_point : control.OperatingPoint, optional
        Where the plant was linearised, as from `control.find_operating_point`. `K` and its limits
        work on deviations from it. `inputs`, `initial_state` and the result are not deviations.
    loss : float, optional
        The probability that a message is lost. Its receiver then repeats the last one.
    seed : int, optional
        It decides which messages are lost.
    progress : bool, optional
        Whether to show a progress bar. By default long work does, at a terminal or in a notebook.

    Returns
    -------
    control.TimeResponseData
        Its outputs are the plant's, and then `u`. Its states are the plant's, if they come to at
        most ten million numbers.

    Raises
    ------
    ValueError
        If `K` is not sampled, the plant is, their signals do not fit, an argument has the wrong
        shape, or the response overflows.
    TypeError
        If the plant or `K` is not a system.

    See Also
    --------
    with_limits : The controller with its saturation and anti-windup.
    forced_response : A linear loop in one timebase.

    Examples
    --------
    >>> def tank(t, level, flows, params):
    ...     return flows.sum() - np.sqrt(level)
    >>> G = ct.nlsys(tank, None, states=1, inputs=["rain", "pump"], outputs="level")
    >>> point = ct.OperatingPoint(states=[4], inputs=[0, 2])
    >>> PI = ct.c2d(ct.tf([-1, -0.5], [1, 0]), 0.5)
    >>> response = cd.sampled_response(G, PI, np.arange(40), 0.5, 4, operating_point=point)
    >>> response.output_labels, response.outputs[:, -1].round(3).tolist()
    (['level', 'pump'], [4.0, 1.5])
    """
    plant = _checked(plant, K)
    if not (isinstance(loss, Real) and 0 <= float(loss) <= 1):
        raise ValueError(f"loss is a probability, so give a number from 0 to 1, not {loss!r}")
    times = read.numbers(timepts, "timepts").squeeze()
    if times.ndim != 1 or len(times) < 2 or (np.diff(times) <= 0).any():
        raise ValueError("timepts must list at least two increasing times; use numpy.linspace")
    model = LinearPlant(plant) if isinstance(plant, ct.StateSpace) else NonlinearPlant(plant)
    wires = _wires(plant, K, model, operating_point, times[0])
    labels = np.array(plant.input_labels, object)
    others = labels[wires.others].tolist()
    read.require_room(plant.noutputs + plant.ninputs, len(times))
    d = _other_inputs(others, inputs, times)
    x = read.initial_values(plant, initial_state)

    keep_states = len(x) * len(times) <= _MOST_STATE_ENTRIES
    outputs = np.empty((plant.noutputs + K.noutputs, len(times)))
    states = np.empty((len(x) * keep_states, len(times)))
    run = _run(model, sampler(K, float(loss), seed), wires, float(K.dt), times, d, x)
    with progress_bar("Simulation", progress, len(times)) as bar, np.errstate(all="ignore"):
        for k, (x, signals) in enumerate(run):
            outputs[:, k] = signals
            states[:, k] = x[: len(states)]
            bar.step()
    return ct.TimeResponseData(
        times,
        outputs,
        states if len(states) else None,
        d if others else None,
        issiso=False,
        output_labels=spelled_out((*plant.output_labels, *labels[wires.controls])),
        state_labels=plant.state_labels if len(states) else None,
        input_labels=others or None,
        sysname=plant.name,
        title=f"Sampled response for {plant.name}",
        plot_inputs=bool(others),
    )


def _checked(plant: Any, K: Any) -> ct.NonlinearIOSystem:
    """The plant as a system with states, if both are systems of the right timebases."""
    for name, system in ("the plant", plant), ("K", K):
        if not isinstance(system, ct.NonlinearIOSystem | ct.TransferFunction):
            raise TypeError(
                f"{name} must be a python-control system, not {type(system).__name__}; a gain "
                "that is sampled every Ts is control.ss([], [], [], gain, Ts)"
            )
        if None in (system.ninputs, system.noutputs):
            raise ValueError(f"{name} does not say what its signals are; give inputs and outputs")
    if not K.dt or K.dt is True:
        raise ValueError(
            f"K is not sampled at a known period (dt={K.dt}); design for the sampled plant, from "
            "control.c2d(net, Ts), or sample K with control.c2d(K, Ts)"
        )
    if plant.isdtime(strict=True):
        raise ValueError(
            f"the plant is sampled already (dt={plant.dt}); give the continuous one, or use "
            "forced_response(closed_loop(plant, K))"
        )
    if isinstance(plant, ct.LTI):
        return state_space(plant)
    if plant.nstates is None:
        raise ValueError("the plant does not say what its states are; give nlsys their number")
    return plant


class _Wires(NamedTuple):
    """``K`` reads ``signs * (outputs[sensors] − y0)``, and ``inputs[controls]`` are ``u0 + u``."""

    sensors: Ints
    signs: Floats
    y0: Floats
    controls: Ints
    u0: Floats
    others: Ints


def _wires(
    plant: ct.NonlinearIOSystem,
    K: ct.InputOutputSystem,
    model: LinearPlant | NonlinearPlant,
    point: ct.OperatingPoint | None,
    start: float,
) -> _Wires:
    outputs = plant.output_labels
    errors = {f"e_{label}": label for label in outputs if f"e_{label}" not in plant.output_index}
    signs = np.array([-1 if label in errors else 1 for label in K.input_labels])
    # A set-point stays at the operating point, so its deviation is zero.
    set_points = [is_set_point(label) and label not in outputs for label in K.input_labels]
    signs[: sum(set_points)] = -1
    signs[set_points] = 0
    measured = [errors.get(K.input_labels[k], K.input_labels[k]) for k in np.flatnonzero(signs)]
    sensors = np.zeros(K.ninputs, np.int64)
    sensors[signs != 0] = _places(measured, outputs, "y", "output")
    controls = _places(K.output_labels, plant.input_labels, "u", "input")
    others = np.setdiff1d(np.arange(plant.ninputs), controls)
    y0 = np.zeros(plant.noutputs)
    u0 = np.zeros(plant.ninputs)
    if point is not None:
        if not isinstance(point, ct.OperatingPoint):
            raise TypeError(
                "operating_point must be a control.OperatingPoint(states, inputs), as from "
                f"control.find_operating_point, not {type(point).__name__}"
            )
        if point.states is None:
            raise ValueError(
                "operating_point has no states, so its search failed; try another start"
            )
        x0 = read.initial_values(plant, point.states)
        given = read.numbers(point.inputs, "operating_point.inputs")
        u0 = read.shaped(given, u0.shape, "operating_point.inputs", "with all the plant's inputs")
        y0 = model.output(start, x0, u0)
    return _Wires(sensors, signs, y0[sensors], controls, u0[controls], others)


def _places(wanted: list[str], labels: list[str], default: str, noun: str) -> Ints:
    """Where the signals of `K` lie among the plant's inputs or outputs."""
    place = {label: k for k, label in enumerate(labels)}
    # python-control's default labels only count the signals, and say nothing of their meaning.
    named = any(label != f"{default}[{k}]" for k, label in enumerate(labels))
    found = [label in place for label in wanted]
    if all(found) and named:
        return np.array([place[label] for label in wanted], np.int64)
    if any(found) and named:
        raise ValueError(
            f"the plant has the {noun} {wanted[found.index(True)]!r} of K, but not "
            f"{wanted[found.index(False)]!r}; give both the same labels, with update_names"
        )
    if len(wanted) > len(labels):
        raise ValueError(
            f"K needs {len(wanted)} {noun}s of the plant, which has {len(labels)}; give a "
            "controller from the plant's y to its u"
        )
    return np.arange(len(labels) - len(wanted), len(labels))


def _other_inputs(labels: list[str], given: Any, times: Floats) -> Floats:
    """The inputs that are not controls, with one row for each."""
    values = read.input_values(ct.InputOutputSystem(inputs=labels), given, times, False)
    if values.shape == (len(labels),) and len(labels) > 1:
        values = np.repeat(values[:, None], len(times), axis=1)
    layout = "with a row for each input that is not a control, and a column for each time point"
    return read.shaped(values, (len(labels), len(times)), "inputs", layout)


def _run(
    model: LinearPlant | NonlinearPlant,
    K: LinearSampler | NonlinearSampler,
    wires: _Wires,
    period: float,
    times: Floats,
    d: Floats,
    x: Floats,
) -> Iterator[tuple[Floats, Floats]]:
    """The plant's state, and its outputs and controls, at each time point."""
    held = np.zeros(len(wires.controls) + len(wires.others))
    held[wires.controls] = wires.u0
    now = times[0]
    sample = 0
    for time, others in zip(times, d.T, strict=True):
        while True:
            due = times[0] + sample * period
            arrived = due > time - _SIMULTANEOUS * period
            end = time if arrived else due
            if end > now and len(x):
                x = model.advance(now, end, x, held)
            now = end
            if arrived:
                held[wires.others] = others
            if not np.isfinite(x.sum()):
                raise ValueError(
                    f"the plant's state overflows or is NaN at time {now:g}; check the loop's "
                    "stability, and that the model holds for this initial_state"
                )
            if due < time + _SIMULTANEOUS * period:
                held[wires.controls] = _sample(model, K, wires, now, x, held)
                sample += 1
            if arrived:
                break
        yield x, np.append(model.output(now, x, held), held[wires.controls])


def _sample(
    model: LinearPlant | NonlinearPlant,
    K: LinearSampler | NonlinearSampler,
    wires: _Wires,
    t: float,
    x: Floats,
    held: Floats,
) -> Floats:
    """The next controls. Where they reach the measurements at once, that loop is solved."""

    def measured(u: Floats) -> Floats:
        inputs = held.copy()
        inputs[wires.controls] = u
        return wires.signs * (model.output(t, x, inputs)[wires.sensors] - wires.y0)

    def answer(u: Floats) -> Floats:
        return wires.u0 + K.control(t, measured(u))

    K.draw()
    y = measured(held[wires.controls])
    u = wires.u0 + K.control(t, y)
    if np.isfinite(u).all() and not np.array_equal(measured(u), y, equal_nan=True):
        size = max(abs(u).max(), abs(held[wires.controls]).max())
        method = "hybr" if len(u) <= _MOST_DENSE_CONTROLS else "krylov"
        guess = (
            size * root(lambda v: answer(size * v) / size - v, u / size, method=method, tol=1e-12).x
        )
        u = answer(guess)
        if not abs(u - guess).max() <= 1e-8 * size:
            raise ValueError(
                f"at time {t:g} no u solves the algebraic loop through the direct terms of the "
                "plant and K; add a lag or a sample of delay to one of them"
            )
    K.advance()
    return u
