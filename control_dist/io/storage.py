"""Keeping networks and controllers on disk."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..dissipativity.certificate import certificate_arrays, certificate_from_arrays
from ..network.network import Network, network_from, parts_of
from ..synthesis.controller import Controller, Guarantee, controller_from
from .archive import read_arrays, write_arrays
from .encoding import Arrays, decode, encode, is_size, require

_FORMAT, _VERSION = "control-dist", 1
_CERTIFICATE = "certificate_"


def save(path: str | os.PathLike[str], sys: Network) -> None:
    """Write a network or a controller to an ``.npz`` file.

    The file keeps the subsystems, the graph, all names and labels, `dt`, and a controller's
    `gamma` and `certificate`. It appears whole or not at all: if writing fails, an earlier file
    of that name is left as it was.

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
    fields, arrays = encode(parts_of(sys))
    header = {"format": _FORMAT, "version": _VERSION, "type": "Network", "name": sys.name} | fields
    if isinstance(sys, Controller):
        header |= {"type": "Controller", "gamma": sys.gamma if sys.gamma < math.inf else None}
        if sys.certificate is not None:
            proof = certificate_arrays(sys.certificate)
            arrays |= {_CERTIFICATE + name: array for name, array in proof.items()}
    text = json.dumps(header, allow_nan=False).encode()
    write_arrays(Path(path), {"header": np.frombuffer(text, np.uint8), **arrays})


def load(path: str | os.PathLike[str], *, max_bytes: float = 2**31) -> Network:
    """Read a network or a controller that `save` wrote.

    Nothing in the file is run or unpickled, and every size and index in it is checked. A
    controller's `gamma` is the file's claim, since the file does not hold the plant: to prove it
    afresh, call ``K.certificate.verify(net.lft(K))``.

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
        raise ValueError(f"cannot load {os.fspath(path)!r}: {error}") from None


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
    return header


def _system(arrays: Arrays) -> Network:
    header = _header(arrays)
    parts, name, kind = decode(header, arrays), header.get("name"), header.get("type")
    require(isinstance(name, str), "it has no name")
    require(kind in ("Network", "Controller"), "its type is neither Network nor Controller")
    if kind == "Network":
        return network_from(parts.checked(), name)

    totals, gamma = parts.nodes.totals, header.get("gamma", -1)
    require(not totals["u"] and not totals["y"], "a controller's signals must be its d and z")
    require(gamma is None or is_size(gamma), "gamma is not a bound")
    proof = {
        key.removeprefix(_CERTIFICATE): array
        for key, array in arrays.items()
        if key.startswith(_CERTIFICATE)
    }
    require(all(np.isfinite(a).all() for a in proof.values()), "the certificate is not finite")
    certificate = certificate_from_arrays(proof) if proof else None
    gamma = math.inf if gamma is None else gamma
    if certificate is not None:
        require(len(proof["shares"]) == len(parts.nodes), "the certificate is for other nodes")
        require(gamma >= certificate.gamma, "gamma is lower than its certificate proves")
    evidence = "certificate" if certificate else "computed" if gamma < math.inf else None
    return controller_from(parts, Guarantee(float(gamma), evidence, "h2", certificate), name=name)
