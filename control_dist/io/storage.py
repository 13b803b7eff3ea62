"""Keeping networks and controllers on disk."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..controllers.controller import Controller
from ..network.network import Network, network_from, parts_of
from ..network.origin.record import origin_of, remembering
from .archive import read_arrays, write_arrays
from .design_record import decode_controller, encode_design
from .encoding import Arrays, DamageError, decode, encode, require
from .origin_record import decode_origin, encode_origin

_FORMAT = "control-dist"
_VERSION = 4


def save(path: str | os.PathLike[str], sys: Network) -> None:
    """Write a network or a controller to an ``.npz`` file.

    The file keeps the subsystems, the graph, all names and labels, `dt`, the dead times and the
    continuous network that a plant remembers, and a controller's
    `gamma`, `evidence`, `objective`, `delay`, `certificate`, `report`, `parameters`, groups and
    integrators. It holds no code, so of a `blocks.Custom` it keeps the matrices and parameters.
    It appears whole or not at all: if saving fails, an earlier file of that name is left as it was.

    Parameters
    ----------
    path : str or path-like
        The file to write or replace. No suffix is added.
    sys : Network or Controller
        What to save.

    Raises
    ------
    TypeError
        If `sys` is not a `Network`.
    ValueError
        If `load` would refuse the file, as after a certificate was changed by hand.
    OSError
        If the file cannot be written.

    See Also
    --------
    load : Read the file again.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cd.save(f"{folder}/areas.npz", cd.models.power_areas(4))
    ...     cd.load(f"{folder}/areas.npz").nnodes
    4
    """
    if not isinstance(sys, Network):
        raise TypeError(
            f"save(path, sys) takes a Network or a Controller as sys, not {type(sys).__name__}; "
            "Network([sys], [[0]]) makes one of a StateSpace"
        )
    try:
        arrays = _arrays(sys)
        _system(arrays)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"cannot save to {os.fspath(path)!r}, since the file could not be loaded again: "
            f"{error}. Nothing was written; undo what was changed in the system by hand"
        ) from None
    write_arrays(Path(path), arrays)


def load(path: str | os.PathLike[str], *, max_bytes: float = 2**31) -> Network:
    """Read a network or a controller that `save` wrote.

    Nothing in the file is run or unpickled, and every size and index in it is checked. A
    controller's `gamma` and `report` are the file's claims, since it does not hold the plant. To
    check them afresh, call ``K.certificate.verify(net.lft(K))`` or `assess`.

    Parameters
    ----------
    path : str or path-like
        The file to read.
    max_bytes : int, optional
        The most that the file may unpack to: 2 GiB by default.

    Returns
    -------
    Network or Controller
        What was saved.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, of another kind, too large, or from a newer version.
    OSError
        If the file cannot be opened.

    See Also
    --------
    save : Write such a file.

    Examples
    --------
    >>> import tempfile
    >>> net = cd.models.triangle()
    >>> K = cd.h2syn(net)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cd.save(f"{folder}/K.npz", K)
    ...     cd.load(f"{folder}/K.npz").gamma == K.gamma
    True
    """
    try:
        return _system(read_arrays(Path(path), max_bytes))
    except ValueError as error:
        fault = f"it is damaged: {error}" if isinstance(error, DamageError) else error
        raise ValueError(f"cannot load {os.fspath(path)!r}: {fault}") from None


def _arrays(sys: Network) -> Arrays:
    """All that the file of a system holds."""
    fields, arrays = encode(parts_of(sys))
    header = {"format": _FORMAT, "version": _VERSION, "type": "Network", "name": sys.name} | fields
    if isinstance(sys, Controller):
        fields, design = encode_design(sys)
        header, arrays = header | fields | {"type": "Controller"}, arrays | design
    else:
        fields, remembered = encode_origin(origin_of(sys))
        header |= fields
        arrays |= remembered
    text = json.dumps(header | {"arrays": sorted(arrays)}, default=_plain).encode()
    return {"header": np.frombuffer(text, np.uint8), **arrays}


def _plain(value: Any) -> Any:
    """A NumPy scalar as JSON takes it."""
    if not isinstance(value, np.generic):
        raise TypeError(f"{value!r} is neither text nor a number")
    return value.item()


def _header(arrays: Arrays) -> dict[str, Any]:
    """The header of a file whose format this version can read."""
    try:
        header = json.loads(arrays["header"].tobytes())
    except (KeyError, ValueError, RecursionError):
        header = None
    if not isinstance(header, dict) or header.get("format") != _FORMAT:
        raise ValueError("it was not written by control_dist.save")
    version = header.get("version")
    require(type(version) is int and version >= 1, "it has no format version")
    if header["version"] > _VERSION:
        raise ValueError(
            f"its format version {version} is newer than version {_VERSION}, which this release "
            "reads; upgrade control-dist"
        )
    if header["version"] > 1:
        listed: Any = header.get("arrays")
        named = isinstance(listed, list) and all(isinstance(name, str) for name in listed)
        require(named, "it does not list its arrays")
        odd = sorted(arrays.keys() ^ {"header", *listed})
        require(not odd, f"the arrays {odd} are missing, or are not its own")
    return header


def _system(arrays: Arrays) -> Network:
    header = _header(arrays)
    parts, name, kind = decode(header, arrays), header.get("name"), header.get("type")
    require(isinstance(name, str), "its name is not a string")
    require(kind in ("Network", "Controller"), "its type is neither Network nor Controller")
    if kind == "Network":
        system = network_from(parts.checked(), "loaded")
        remembering(system, decode_origin(parts, header, arrays))
    else:
        system = decode_controller(parts, header, arrays)
    # python-control refuses a dot in the name of a new system, but lets one be renamed so.
    system.name = name
    return system
