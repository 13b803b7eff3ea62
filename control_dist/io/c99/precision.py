"""Whether a node's coefficients survive the C type that holds them."""

import warnings

import numpy as np

from ...controllers.actuators import Actuators
from ...linalg.ragged import Floats

TYPES: dict[str, type[np.floating]] = {"double": np.float64, "float": np.float32}

# The share of a node's gain that is lost in any case.
_NEGLIGIBLE = 1e-12
_REMEDY = "use dtype='double', or choose units that bring its signals nearer to 1"


def require_in_range(values: Floats, dtype: str, who: str, what: str = "a coefficient") -> None:
    """Raise ValueError if a number is too large for `dtype`."""
    size = abs(values).max(initial=0)
    if not size <= float(np.finfo(TYPES[dtype]).max):
        raise ValueError(
            f"{who} has {what} of size {size:.3g}, which overflows a {dtype}; {_REMEDY}"
        )


def require_no_underflow(matrix: Floats, n: int, dtype: str, who: str, stacklevel: int) -> None:
    """Raise ValueError if a node with `n` states needs coefficients that are too small for `dtype`.

    Subnormal numbers count as lost, since many processors flush them to zero. The loss is harmless
    where other paths carry far more, as with the pole of a very fast lag. If those come from other
    inputs, that depends on the sizes of the signals, and so gives a warning.
    """
    sizes = abs(matrix)
    lost = (sizes > 0) & (sizes < float(np.finfo(TYPES[dtype]).tiny))
    if dtype == "double" or not lost.any():
        return
    shift = 1.01 * abs(np.linalg.eigvals(sizes[:n, :n])).max(initial=1)
    whole, kept = (_path_gains(part / shift, n) for part in (sizes, sizes * ~lost))
    fault = f"{who} has a coefficient of size {sizes[lost].max():.3g}, which underflows a {dtype}"
    if ((whole - kept).sum(1) > _NEGLIGIBLE * whole.sum(1)).any():
        raise ValueError(f"{fault} and would change what the node does; {_REMEDY}")
    if (whole - kept > _NEGLIGIBLE * whole).any():
        warnings.warn(
            f"{fault}. That matters only if one of its inputs is vastly larger than the others; "
            f"if so, {_REMEDY}",
            stacklevel=stacklevel + 1,
        )


def _path_gains(sizes: Floats, n: int) -> Floats:
    """From each input to each output, the sum over the paths of their products, to some length.

    Nothing is subtracted, so the smallest sum is as exact as the largest.
    """
    power, reached = sizes[:n, :n], sizes[:n, n:]
    for _ in range(n.bit_length() + 4):
        power, reached = power @ power, reached + power @ reached
    return sizes[n:, n:] + sizes[n:, :n] @ reached


def rounded_actuators(actuators: Actuators, dtype: str, who: str, labels: list[str]) -> Actuators:
    """The limits as numbers of `dtype`. None is rounded outwards, unless the range would vanish."""
    kind = TYPES[dtype]
    table = np.array([actuators.low, actuators.high, actuators.step])
    for label, values in zip(labels, table.T, strict=True):
        require_in_range(values[np.isfinite(values)], dtype, f"{label!r} of {who}", "a limit")
        if values[2] < float(np.finfo(kind).tiny):
            raise ValueError(f"the rate of {label!r} of {who} underflows a {dtype}; {_REMEDY}")
    low, high, step = nearest = table.astype(kind)
    outwards = (nearest - np.where(np.isfinite(table), table, 0)) * [[-1], [1], [1]] > 0
    towards = np.array([high, low, np.zeros_like(step)])
    moved = outwards & np.isfinite(table)
    return Actuators(*np.where(moved, np.nextafter(nearest, towards), nearest))
