"""A `StateSpace` whose dense matrices and labels are made only when they are read."""

import html
from dataclasses import replace
from functools import cached_property, partial
from typing import Any
from warnings import warn

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ..linalg.ragged import Floats
from .labels import index_of
from .parts import Parts
from .reading.labelled import in_order, is_series
from .reading.systems import as_state_space

# The most entries of [A B; C D] that are ever built: 1 GiB.
_MOST_DENSE_ENTRIES = 2**27
_INDEXED_KINDS = {"state_index": "x", "input_index": "du", "output_index": "zy"}
_COUNTED_KINDS = {"nstates": "x", "ninputs": "du", "noutputs": "zy"}


def _evaluate(parts: Parts, outputs: bool, t: float, x: Any, u: Any, params: Any) -> Floats:
    """``A x + B u``, or ``C x + D u`` if `outputs`, with python-control's arguments."""
    totals = parts.nodes.totals
    nstates, ninputs = totals["x"], totals["d"] + totals["u"]
    x = in_order(x, parts.words("x"), "x", "state") if is_series(x) else x
    u = in_order(u, parts.words("du"), "u", "input") if is_series(u) else u
    x, u = np.ravel(x), np.zeros(ninputs) if u is None else np.ravel(u)
    if len(x) != nstates:
        raise ValueError(f"len(x) must be equal to number of states, {nstates}, not {len(x)}")
    if len(u) != ninputs:
        raise ValueError(f"len(u) must be equal to number of inputs, {ninputs}, not {len(u)}")
    result = parts.apply(np.concatenate([x, u]))
    return result[nstates:] if outputs else result[:nstates]


def _realized(other: Any) -> Any:
    """An operand, with a transfer function realized here, since python-control can drop poles."""
    if isinstance(other, ct.TransferFunction):
        return as_state_space(other, "the other system")
    return other


def counted(number: int, noun: str) -> str:
    """A number with its noun: "1 node", "1,354 nodes"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


class LazyStateSpace(ct.StateSpace):
    """The python-control face of some `Parts`. Only its names and its sampling time can change."""

    _parts: Parts

    def __getstate__(self) -> dict[str, Any]:
        derived = {"_dense", "updfcn", "outfcn", *_INDEXED_KINDS}
        return {key: value for key, value in vars(self).items() if key not in derived}

    def __setstate__(self, state: dict[str, Any]) -> None:
        adopt(self, state["_parts"], "restored")
        self.__dict__.update(state)

    def __setattr__(self, name: str, value: Any) -> None:
        if "_parts" in vars(self):
            if name in ("A", "B", "C", "D"):
                raise AttributeError(
                    f"{name} follows from the subsystems and cannot be set; build a new network, "
                    "or change the dense copy that control.ss(net) gives"
                )
            if name in _COUNTED_KINDS and value != getattr(self, name):
                raise ValueError(f"{name} is {getattr(self, name)}; it cannot be set to {value}")
            if name in _INDEXED_KINDS:
                self._relabel(_INDEXED_KINDS[name], tuple(value))
            if name == "dt":
                self._retime(value)
        super().__setattr__(name, value)

    def _relabel(self, kinds: str, words: tuple[str, ...]) -> None:
        totals = self._parts.nodes.totals
        if len(words) != (needed := sum(totals[kind] for kind in kinds)):
            raise ValueError(f"{needed} distinct labels are needed, not {len(words)}")
        cut = totals[kinds[0]]
        labels = dict(zip(kinds, (words[:cut], words[cut:]), strict=False))
        self._parts = replace(self._parts, labels=self._parts.labels | labels)

    def _retime(self, dt: Any) -> None:
        if dt is not None and not (isinstance(dt, int | float) and 0 <= dt < np.inf):
            raise ValueError(f"invalid timebase, dt = {dt!r}")
        if bool(dt) != self._parts.nodes.discrete:
            raise ValueError(
                "setting dt cannot move a network between continuous and discrete time; use "
                "sample_locally, or build it from subsystems with that timebase"
            )
        self._parts = replace(self._parts, dt=dt)

    @cached_property
    def state_index(self) -> dict[str, int]:
        """The position of each state label."""
        return index_of(self._parts.words("x"))

    @cached_property
    def input_index(self) -> dict[str, int]:
        """The position of each input label."""
        return index_of(self._parts.words("du"))

    @cached_property
    def output_index(self) -> dict[str, int]:
        """The position of each output label."""
        return index_of(self._parts.words("zy"))

    @cached_property
    def _dense(self) -> list[Floats]:
        parts, n = self._parts, self.nstates
        entries = (n + self.noutputs) * (n + self.ninputs)
        if entries > _MOST_DENSE_ENTRIES:
            raise ValueError(
                f"the dense matrices of this network of {counted(len(parts.nodes), 'node')} and "
                f"{counted(n, 'state')} would take {entries / 2**27:,.1f} GiB, and the limit is "
                f"{_MOST_DENSE_ENTRIES / 2**27:g} GiB. Use the sparse routes: control_dist's "
                "forced_response, initial_response, estimate_h2norm and analyze, or the network's "
                "subsystems, lft, sample_locally, dynamics and output"
            )
        lumped = parts.wiring.dense()
        blocks = [
            lumped[np.ix_(rows, columns)]
            for rows in np.split(parts.positions("xzy"), [n])
            for columns in np.split(parts.positions("xdu"), [n])
        ]
        for block in blocks:
            block.flags.writeable = False
        return blocks

    @property
    def A(self) -> Floats:
        """The dense dynamics matrix, read-only."""
        return self._dense[0].view()

    @property
    def B(self) -> Floats:
        """The dense input matrix, read-only."""
        return self._dense[1].view()

    @property
    def C(self) -> Floats:
        """The dense output matrix, read-only."""
        return self._dense[2].view()

    @property
    def D(self) -> Floats:
        """The dense feedthrough matrix, read-only."""
        return self._dense[3].view()

    def dynamics(
        self, t: float, x: ArrayLike, u: ArrayLike | None = None, params: Any = None
    ) -> Floats:
        """Compute ``A x + B u`` without the dense matrices.

        Parameters
        ----------
        t : float
            The time, which is ignored.
        x : array_like
            The state. Here and in `u`, a Series is matched by label.
        u : array_like, optional
            All inputs. Zero by default.
        params : dict, optional
            Ignored with a warning, as by `control.StateSpace`.

        Returns
        -------
        ndarray
            The state's derivative, or in discrete time the next state.

        Raises
        ------
        ValueError
            If `x` or `u` has the wrong length.

        Examples
        --------
        >>> cd.models.triangle().dynamics(0, np.ones(6))[:2].round(3)
        array([1.1  , 0.933])
        """
        if params is not None:
            warn("params keyword ignored for StateSpace object", stacklevel=2)
        return _evaluate(self._parts, False, t, x, u, None)

    def output(
        self, t: float, x: ArrayLike, u: ArrayLike | None = None, params: Any = None
    ) -> Floats:
        """Compute ``C x + D u`` without the dense matrices.

        Parameters
        ----------
        t : float
            The time, which is ignored.
        x : array_like
            The state. Here and in `u`, a Series is matched by label.
        u : array_like, optional
            All inputs. Zero by default.
        params : dict, optional
            Ignored with a warning, as by `control.StateSpace`.

        Returns
        -------
        ndarray
            All outputs.

        Raises
        ------
        ValueError
            If `x` or `u` has the wrong length.

        Examples
        --------
        >>> cd.models.triangle().output(0, np.arange(6))[-3:]
        array([0., 2., 4.])
        """
        if params is not None:
            warn("params keyword ignored for StateSpace object", stacklevel=2)
        return _evaluate(self._parts, True, t, x, u, None)

    def append(self, other: Any) -> ct.StateSpace:
        """Put another system beside this one, as `control.StateSpace.append` does.

        Parameters
        ----------
        other : StateSpace or TransferFunction
            The system whose states, inputs and outputs come second.

        Returns
        -------
        StateSpace
            The dense, block-diagonal system.

        Raises
        ------
        ValueError
            If the timebases disagree.

        Examples
        --------
        >>> cd.models.triangle().append(ct.tf(1, 1)).shape
        (10, 7)
        """
        # On a copy, since python-control sets the timebase of the first system.
        return ct.StateSpace(self).append(_realized(other))

    def __add__(self, other: Any) -> ct.StateSpace:
        return super().__add__(_realized(other))

    def __mul__(self, other: Any) -> ct.StateSpace:
        return super().__mul__(_realized(other))

    def feedback(self, other: Any = 1, sign: float = -1) -> ct.StateSpace:
        """Feed all outputs back to all inputs, as `control.StateSpace.feedback` does.

        Parameters
        ----------
        other : StateSpace, TransferFunction or array_like, optional
            The system in the feedback path.
        sign : float, optional
            The gain of the feedback path, negative by default.

        Returns
        -------
        StateSpace
            The dense closed loop.

        Raises
        ------
        ValueError
            If the timebases or sizes disagree, or the loop is not well-posed.

        Examples
        --------
        >>> cd.Network([ct.ss(-1, 1, 1, 0)], [[0]]).feedback(ct.tf(1, [1, 0])).nstates
        2
        """
        other = _realized(other)
        totals = self._parts.nodes.totals
        shape = getattr(other, "shape", None)
        if shape == (totals["u"], totals["y"]) != (self.ninputs, self.noutputs):
            raise ValueError(
                "feedback joins all outputs to all inputs, but this controller takes the "
                "measurements and gives the controls; close that loop with net.lft(K)"
            )
        return super().feedback(other, sign)

    def __repr__(self) -> str:
        nodes = self._parts.nodes
        sizes = {
            "node": len(nodes),
            "link": len(nodes.links.width),
            "state": self.nstates,
            "input": self.ninputs,
            "output": self.noutputs,
        }
        facts = ", ".join(counted(number, noun) for noun, number in sizes.items())
        return f"<{type(self).__name__} {self.name}: {facts}, dt={self.dt}>"

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def _repr_markdown_(self) -> None:
        # python-control would pass the HTML on, and Markdown would then interpret the name.
        return None


def adopt(system: LazyStateSpace, parts: Parts, name: str | None) -> None:
    """Initialise a new `system` as the face of `parts`."""
    update, output = partial(_evaluate, parts, False), partial(_evaluate, parts, True)
    ct.NonlinearIOSystem.__init__(
        system, update, output, inputs=0, outputs=0, states=0, dt=parts.dt, name=name
    )
    for index in _INDEXED_KINDS:
        delattr(system, index)
    for count, kinds in _COUNTED_KINDS.items():
        setattr(system, count, sum(parts.nodes.totals[kind] for kind in kinds))
    system._parts = parts


def parts_of(net: LazyStateSpace) -> Parts:
    """The parts of a network, with its present labels and timebase."""
    return net._parts
