"""What a file says of a plant's origin: its dead times, and the continuous network behind it."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..network.delays.pade import HIGHEST_PADE
from ..network.origin.record import MOST_INTEGRALS, DeadTimes, Origin, Sampling
from ..network.parts import Parts
from .encoding import Arrays, DamageError, decode, encode, is_size, reals, require, whole

_CONTINUOUS = "continuous_"


def encode_origin(origin: Origin) -> tuple[dict[str, Any], Arrays]:
    """The fields of the header, and the arrays."""
    arrays: Arrays = {}
    lines = origin.dead_times
    if lines:
        arrays["dead_times"] = lines.times.astype(float)
        arrays["pade_orders"] = lines.orders.astype(np.int64)
        arrays["pade_states"] = lines.states.astype(np.int64)
        arrays["pade_integrals"] = lines.integrals.astype(np.int64)
    sampling = origin.sampling
    if sampling is None:
        return {"sampling": None}, arrays
    header, continuous = encode(sampling.continuous)
    arrays |= {_CONTINUOUS + name: array for name, array in continuous.items()}
    feed = sp.coo_array(sampling.feed)
    arrays["feed_places"] = np.array([feed.row, feed.col], np.int64)
    arrays["feed_values"] = feed.data.astype(float)
    fields = {
        "period": sampling.period,
        "exact": sampling.exact,
        "distorted": sampling.distorted,
        "continuous": header,
    }
    return {"sampling": fields}, arrays


def decode_origin(parts: Parts, header: dict[str, Any], arrays: Arrays) -> Origin:
    """What `encode_origin` was given. Files before format 4 have no origin."""
    fields = header.get("sampling")
    sampling = None if fields is None else _sampling(parts, fields, arrays)
    if "dead_times" not in arrays:
        return Origin(sampling=sampling)
    continuous = parts if sampling is None else sampling.continuous
    require(not continuous.nodes.discrete, "a discrete plant has Padé approximants")
    return Origin(_dead_times(continuous.nodes.totals["x"], arrays), sampling)


def _dead_times(nstates: int, arrays: Arrays) -> DeadTimes:
    orders = whole(arrays, "pade_orders", (None,), HIGHEST_PADE)
    times = reals(arrays, "dead_times", orders.shape)
    require((orders > 0).all() and (times > 0).all(), "a dead time or its order is not positive")
    states = whole(arrays, "pade_states", (int(orders.sum()),), nstates - 1)
    require(len(np.unique(states)) == len(states), "'pade_states' repeats a state")
    return DeadTimes(
        times, orders, states, whole(arrays, "pade_integrals", orders.shape, MOST_INTEGRALS)
    )


def _sampling(parts: Parts, fields: Any, arrays: Arrays) -> Sampling:
    match fields:
        case {
            "period": period,
            "exact": bool(exact),
            "distorted": bool(distorted),
            "continuous": dict(header),
        } if is_size(period) and period > 0:
            own = {
                name.removeprefix(_CONTINUOUS): array
                for name, array in arrays.items()
                if name.startswith(_CONTINUOUS)
            }
            continuous = decode(header, own).checked()
        case _:
            raise DamageError("its sampling is not valid")
    before = continuous.nodes.totals
    after = parts.nodes.totals
    require(
        parts.nodes.discrete and not continuous.nodes.discrete and before["x"] <= after["x"],
        "its continuous network does not fit it",
    )
    shape = before["d"] + before["u"], after["x"] + after["d"] + after["u"]
    rows, columns = whole(arrays, "feed_places", (2, None), shape[1] - 1)
    require((rows < shape[0]).all() and (columns >= before["x"]).all(), "its feed is out of range")
    feed = sp.csr_array((reals(arrays, "feed_values", rows.shape), (rows, columns)), shape)
    return Sampling(continuous, float(period), feed, exact, distorted)
