"""Adding dead times to a model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp

from ...linalg.dense.realization import Realization
from ...linalg.memory import require_memory
from ...linalg.ragged import Floats, Ints, Sparse, offsets
from ..conversion import as_network, node_names
from ..generalized import PhysicalModel, Ports
from ..labels import labels_of, spelled_out
from ..network import Network
from ..origin.finite import finite_model
from ..origin.record import MOST_INTEGRALS, DeadTimes, Origin, origin_of, remembering
from ..parts import Names
from ..reading.graphs import read_count, real_array
from ..reading.labelled import as_words, in_order, is_frame, positions_of
from ..reading.matrices import read_timebase
from ..reading.systems import as_state_space, shared_timebase, system_matrix
from ..reading.transfer import realize_by_rows
from ..sampling import held
from ..subsystems import state_space
from .lines import DelayLines, approximants, shift_registers
from .merging import without_hidden_copies
from .pade import HIGHEST_PADE, PLAIN_ORDER, chosen_orders, orders_up_to
from .paths import Tapped, connected_entries, tapped

# A dead time this near to whole samples, as 0.3 is to three of 0.1, is whole.
_WHOLE = 1e-12
# Up to this many states, the poles of a network help to choose its orders.
_DENSE_STATES = 300
# A sample of dead time takes about this many bytes in a network, and a dense entry this many.
_BYTES_A_STATE = 600
_BYTES_AN_ENTRY = 48


def dead_time(
    G: ct.LTI, delays: Any, *, dt: float | None = None, order: int | None = None
) -> ct.StateSpace:
    """Add dead times to a model: entry ``(i, j)`` becomes ``G_ij(s) exp(−delays[i][j] s)``.

    In continuous time the result holds Padé approximants, and remembers the dead times through
    this package's calls and files. Designs, reports and margins are checked with those.

    Parameters
    ----------
    G : StateSpace, TransferFunction or Network
        The model. If it is sampled, the dead times must be whole samples.
    delays : float, array_like, dict or DataFrame
        In the model's unit of time, or in samples if ``G.dt`` is True: one for all, one for each
        input, or a matrix with a row for each output. A dict, a Series or a DataFrame is matched
        by label, and the inputs that a dict leaves out have no dead time.
    dt : float, optional
        Sample the result under a zero-order hold. It is then exact at the samples, also where a
        dead time is not a whole number of them.
    order : int, optional
        The order of the Padé approximants, which a result in continuous time uses. By default each
        dead time gets the least order that is accurate where a loop through it can have gain.

    Returns
    -------
    StateSpace or Network
        The model with its labels. The states that delay the signal ``gate`` come last, as
        ``gate_delay[0]``, ``gate_delay[1]``. A `Network` with a dead time for each input gives a
        `Network`, unless `dt` samples it, which couples all its nodes.

    Raises
    ------
    ValueError
        If a dead time is negative, not finite, or a fraction of a sample of a sampled `G`, if
        `delays` has the wrong shape or labels, if `order` is given for a sampled result, or if `G`
        resonates too fast for the highest order, 40.
    TypeError
        If `G` is not a linear system.

    See Also
    --------
    tracking_plant : Add set-points to the result.

    Notes
    -----
    The default order keeps the error of an entry within 1% of its gain at ``ω θ = 1``, up to
    ``ω θ = 2.5``. The band is wider, up to ``ω θ = 8``, where the same input reaches another output
    sooner, and it includes the resonances of `G`. A `Network` of over 300 states gets order 3.

    A state is repeated where outputs see it after different dead times. An integrator or an
    unstable pole is repeated only if the delayed plant really has it several times, so the result
    can be stabilised if that plant can.

    Examples
    --------
    >>> lag = ct.tf(1, [5, 1], inputs="steam", outputs="temperature")
    >>> cd.dead_time(lag, 2).nstates
    4
    >>> sampled = cd.dead_time(lag, 1.5, dt=1)
    >>> sampled.state_labels
    ['x[0]', 'steam_delay[0]', 'steam_delay[1]']
    >>> ct.step_response(sampled, 3).outputs.round(3)
    array([0.   , 0.   , 0.095, 0.259])
    """
    system = as_state_space(G, "G")
    _, inputs, outputs = labels_of(system)
    dt, order = _read_options(system, dt, order)
    period = float(dt or 0)
    times = _read_delays(
        delays, inputs, outputs, period if system.isdtime(strict=True) else 0, node_names(system)
    )
    if isinstance(system, Network) and times.ndim == 1 and bool(dt) == bool(system.dt):
        return _delayed_network(system, times, period, order)
    if period and origin_of(system):
        # The result is exact, so its start must be so too, up to the Nyquist frequency.
        orders = orders_up_to(np.pi * origin_of(system).dead_times.times / period)
        system = finite_model(as_network(system), np.minimum(orders, HIGHEST_PADE))
    times = np.broadcast_to(times, system.shape)
    matrix, states, approximated = _delayed(G, system, times, period, order)
    result = state_space(
        matrix, len(states), dt=dt, states=states, inputs=list(inputs), outputs=list(outputs)
    )
    return remembering(result, Origin(approximated))


def _read_options(G: ct.StateSpace, dt: Any, order: Any) -> tuple[Any, int | None]:
    """The timebase of the result, and the order if one was given."""
    if dt is not None:
        dt = read_timebase(dt)
    if G.isdtime(strict=True):
        dt = shared_timebase(G.dt, dt, "G", "the call")
    elif dt is True:
        raise ValueError("dt must be a sampling time, since G is in continuous time, not True")
    if order is None:
        return dt or 0, None
    if dt:
        raise ValueError(
            "order is that of a Padé approximant, and a sampled dead time is exact without one; "
            "leave order out"
        )
    if (order := read_count(order, "order", 1)) > HIGHEST_PADE:
        raise ValueError(f"order can be at most {HIGHEST_PADE}, not {order}; give dt instead")
    return 0, order


def _read_delays(
    delays: Any, inputs: tuple[str, ...], outputs: tuple[str, ...], period: float, names: Names
) -> Floats:
    """One dead time for each input, or else for each entry. They are multiples of a `period`."""
    if is_frame(delays):
        rows = positions_of(as_words(delays.index), outputs, "the rows of delays", "output")
        columns = positions_of(as_words(delays.columns), inputs, "the columns of delays", "input")
        delays = delays.iloc[rows, columns]
    default = 0 if isinstance(delays, Mapping) else None
    delays = delays.toarray() if sp.issparse(delays) else delays
    times = real_array(in_order(delays, inputs, "delays", "input", default, names), "delays")
    if times.shape not in ((), (len(inputs),), (len(outputs), len(inputs))):
        raise ValueError(
            f"delays must be one number, one for each of the {len(inputs)} inputs, or a "
            f"{len(outputs)} by {len(inputs)} matrix with a row for each output; its shape is "
            f"{times.shape}"
        )
    times = times if times.ndim else np.full(len(inputs), times)

    def refuse(wrong: Any, remedy: str) -> None:
        if wrong.any():
            *row, column = at = np.argwhere(wrong)[0]
            path = f"from {inputs[column]!r} to {outputs[row[0]]!r}" if row else ""
            raise ValueError(
                f"the dead time {path or f'of {inputs[column]!r}'} is {times[tuple(at)]:.12g}; "
                + remedy
            )

    refuse(~(np.isfinite(times) & (times >= 0)), "it must be finite and not negative")
    if period:
        samples = np.round(times / period)
        refuse(
            abs(times / period - samples) > 1e-6,
            f"G is sampled every {period:g}, so it must be a multiple of that. For a fraction of "
            "a sample, give the continuous-time model and dt",
        )
        times = samples * period
    return times[0] if times.ndim == 2 and len(times) and (times == times[0]).all() else times


def _delayed(
    given: ct.LTI, G: ct.StateSpace, delays: Floats, period: float, order: int | None
) -> tuple[Floats, list[str], DeadTimes]:
    """``[A B; C D]`` of the dense result, its states' labels, and what it approximates."""
    states, inputs, outputs = labels_of(G)
    form = Realization.split(system_matrix(G, "G"), G.nstates, G.isdtime(strict=True))
    paths = tapped(form, delays, period)
    if isinstance(given, ct.TransferFunction):
        rows = Realization(*realize_by_rows(given), form.discrete)
        by_rows = tapped(rows, delays, period)
        if len(rows.A) < len(paths.original) or len(rows.A) == G.nstates:
            form, paths = rows, by_rows
        states = tuple(f"x[{k}]" for k in range(len(paths.original)))
    else:
        states = tuple(states[k] for k in paths.original)

    system, each_output = paths.system, np.arange(len(outputs))
    if period:
        longest = np.zeros(len(inputs))
        np.maximum.at(longest, paths.signal, paths.delay)
        waiting = (longest.sum() + paths.after.sum()) / period
        _require_room(waiting, _BYTES_AN_ENTRY * (waiting + len(states)))
        system, signal, samples = _sampled(paths, period)
        before = shift_registers(signal, samples, len(inputs))
        samples = np.round(paths.after / period).astype(np.int64)
        after = shift_registers(each_output, samples, len(outputs))
    else:
        known = np.where(connected_entries(form), delays, np.nan)
        orders = np.full(delays.shape, order) if order else chosen_orders(form, known, inputs)
        of_taps = np.zeros(len(paths.signal), np.int64)
        np.maximum.at(of_taps, paths.tap[paths.tap >= 0], orders[paths.tap >= 0])
        of_taps[of_taps == 0] = order or PLAIN_ORDER
        before = approximants(paths.signal, paths.delay, of_taps, len(inputs))
        after = approximants(each_output, paths.after, orders.max(1, initial=1), len(outputs))

    n, labels = len(states), np.array(spelled_out(states + before.labels(inputs)), object)
    matrix = _behind(sp.csr_array(system.matrix()), n, before).toarray()
    system = Realization.split(matrix, len(labels), bool(period))
    earlier = _copied(origin_of(G).dead_times, paths.original)
    approximated = DeadTimes.joined([earlier, before.approximated.shifted(n)])
    if n > G.nstates:
        system, kept = without_hidden_copies(system, n)
        places = np.full(len(labels), -1)
        places[kept] = np.arange(len(kept))
        merged = min(len(labels) - len(kept), MOST_INTEGRALS)
        integrals = np.maximum(approximated.integrals, merged)
        approximated = replace(approximated, integrals=integrals).moved(places)
        labels = labels[kept]
    approximated = DeadTimes.joined([approximated, after.approximated.shifted(len(labels))])
    # A delay at the outputs is one at the inputs of the transposed system.
    flipped = _behind(sp.csr_array(system.matrix().T), len(labels), _transposed(after))
    return flipped.toarray().T, spelled_out((*labels, *after.labels(outputs))), approximated


def _require_room(samples: float, bytes_each: float) -> None:
    require_memory(
        float(samples) * float(bytes_each),
        f"a model with {samples:,.0f} samples of dead time",
        "sample more slowly, or stay in continuous time",
    )


def _copied(lines: DeadTimes, original: Ints) -> DeadTimes:
    """The dead times of a model whose state k is a copy of the old state ``original[k]``."""
    # The copies of a state are next to each other.
    counts = np.bincount(original)
    first = offsets(counts)[:-1]
    copies = range(counts[lines.states].max(initial=0))
    return DeadTimes.joined([lines.moved(np.where(k < counts, first + k, -1)) for k in copies])


def _sampled(paths: Tapped, period: float) -> tuple[Realization, Ints, Ints]:
    """The sampled system, the signal at each of its inputs, and how many samples old that is.

    Behind a dead time of k samples and a time f, the input of k + 1 samples ago acts for f, and
    that of k samples ago for the rest of the sample.
    """
    G, ratio = paths.system, paths.delay / period
    whole = np.floor(ratio + _WHOLE * np.maximum(ratio, 1)).astype(np.int64)
    if G.discrete:
        return G, paths.signal, whole
    late = ratio - whole > _WHOLE * np.maximum(ratio, 1)
    fraction = np.where(late, paths.delay - whole * period, 0)
    newer, older = np.zeros_like(G.B), np.zeros_like(G.B)
    with np.errstate(over="ignore", invalid="ignore"):
        A = held(G.A[None], period)[0][0]
        for time in np.unique(fraction):
            (onward,), (hold,) = held(G.A[None], period - time)
            taps = fraction == time
            newer[:, taps] = hold @ G.B[:, taps]
            older[:, taps] = onward @ held(G.A[None], time)[1][0] @ G.B[:, taps]
    B, D = np.hstack([newer, older[:, late]]), np.hstack([G.D * ~late, G.D[:, late]])
    if not (np.isfinite(A).all() and np.isfinite(B).all()):
        raise ValueError(f"the state of G overflows within one sample of {period:g}; shorten dt")
    signal, samples = np.append(paths.signal, paths.signal[late]), np.append(whole, whole[late] + 1)
    return Realization(A, B, G.C, D, True), signal, samples


def _behind(matrix: Sparse, n: int, lines: DelayLines, links: int = 0) -> Sparse:
    """The system `matrix`, of `n` states and some `links`, fed from the taps of `lines`.

    The states of `lines` follow its own.
    """
    inner, added = n + links, len(lines.source)
    free, driven = matrix[:, :inner], matrix[:, inner:] @ lines.taps
    joined = sp.block_array([[free, driven], [None, lines.dynamics]], format="csr")
    rows = np.insert(np.arange(matrix.shape[0]), n, matrix.shape[0] + np.arange(added))
    others = np.delete(np.arange(joined.shape[1]), inner + np.arange(added))
    return joined[rows][:, np.insert(others, n, inner + np.arange(added))]


def _transposed(lines: DelayLines) -> DelayLines:
    """The transposed system, of lines that have one tap a signal."""
    flipped, n = sp.vstack([lines.dynamics, lines.taps]).T.tocsr(), len(lines.source)
    return lines._replace(dynamics=flipped[:n], taps=flipped[n:])


def _delayed_network(G: Network, delays: Floats, period: float, order: int | None) -> Network:
    """The network with a delay line at each input, in that input's node."""
    model, signal = PhysicalModel(G), np.arange(G.ninputs)
    if period:
        _require_room(delays.sum() / period, _BYTES_A_STATE)
        lines = shift_registers(signal, np.round(delays / period).astype(np.int64), G.ninputs)
    else:
        orders = np.full(G.ninputs, order or PLAIN_ORDER)
        if not order and G.nstates <= _DENSE_STATES and G.noutputs:
            form = Realization.of(G)
            known = np.where(connected_entries(form), delays, np.nan)
            orders = np.maximum(chosen_orders(form, known, tuple(model.u.words)).max(0), 1)
        lines = approximants(signal, delays, orders, G.ninputs)
    n, nd, nz = G.nstates, G.ninputs - G.ncon, G.noutputs - G.nmeas
    matrix = sp.vstack([model.dynamics, model.readings], format="csr")
    added = replace(model.u[lines.source], place=np.arange(len(lines.source)))
    added = added.called(lines.labels(model.u.words), model.x.words)
    inputs, outputs = np.split(signal, [nd]), np.split(np.arange(G.noutputs), [nz])
    ports: dict[str, Ports] = {"x": model.x + added}
    ports |= {kind: model.u[at] for kind, at in zip("du", inputs, strict=True)}
    ports |= {kind: model.y[at] for kind, at in zip("zy", outputs, strict=True)}
    net = model.generalized(_behind(matrix, n, lines, model.inner - n), lines.taps, **ports)
    origin = origin_of(net)
    approximated = DeadTimes.joined([origin.dead_times, lines.approximated.shifted(n)])
    return remembering(net, replace(origin, dead_times=approximated))
