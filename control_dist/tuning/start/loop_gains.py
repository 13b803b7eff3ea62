"""Starts for blocks from the plant's frequency response, which need no unit of gain or time.

Each loop is first given a fraction of its ultimate gain at its ultimate frequency, as in the rules
of Ziegler and Nichols. A *ladder* then goes down from there to ever slower designs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...linalg.ragged import Floats, Ints, offsets
from ...norms.frequency.response import Complexes
from ..parametrisations.forms import Form
from ..scenarios.model import Model
from ..scenarios.plant import SparsePlant


@dataclass(frozen=True)
class LadderSettings:
    """Where the response is read, and which designs are tried."""

    # The response is read this factor beyond the plant's poles.
    beyond: float = 10.0
    # Where the poles are not known, they are taken to lie within this factor of the typical rate.
    spread: float = 30.0
    # The poles are found up to this many states.
    most_states: int = 400
    # The frequencies in a decade.
    per_decade: int = 8
    # Beyond so many controls, several are driven at once.
    most_columns: int = 32
    # The factor in frequency from one rung to the next.
    spacing: float = 3.0
    # The most rungs.
    most_rungs: int = 16
    # For each ladder, the loop gain at a rung's frequency and the share of that frequency at which
    # the block's own corners lie: a usual design, a cautious one, and one with more phase lead.
    shapes: tuple[tuple[float, float], ...] = (0.3, 1.0), (0.07, 1.0), (0.3, 0.2)


_SETTINGS = LadderSettings()


class LoopGains:
    """The response of the `model` from each control of the `forms` to its node's measurements."""

    def __init__(self, model: Model, forms: Sequence[Form]) -> None:
        self._forms = forms
        self._period = model.period
        self._rates = _frequencies(model)
        ends = [np.broadcast_arrays(f.controls[:, :, None], f.measurements[:, None]) for f in forms]
        u, y = (np.concatenate([pair[side].ravel() for pair in ends]) for side in (0, 1))
        self._starts = offsets(np.array([form.gains.size for form in forms]))
        controls, column = np.unique(u, return_inverse=True)
        measurements, row = np.unique(y, return_inverse=True)
        G = _response(model.plant, self._rates, controls, measurements)
        column %= G.shape[2]
        paired = np.concatenate([_is_paired(form).ravel() for form in forms])
        self._read(G[:, row, column])
        # The outer loop of a cascade has no response until the inner one is closed.
        for _ in range(len(controls) - 1 if len(controls) == G.shape[2] else 0):
            silent = paired & ~self._envelope.any(0)
            if not silent.any() or silent.sum() == paired.sum():
                break
            K = np.zeros((len(G), G.shape[2], G.shape[1]), complex)
            gains, rates = self._design(0, *_SETTINGS.shapes[0])
            integral = 1 + rates / (4j * self._rates[:, None])
            K[:, column, row] = np.nan_to_num(gains, posinf=0, neginf=0) * integral * paired
            closed = np.linalg.solve(np.eye(G.shape[1]) - G @ K, G)
            self._read(np.where(silent, closed[:, row, column], self._responses))
        peaks = np.split(self._resonances() / (self._period or 1), self._starts[1:-1])
        self._forms = [
            form.resonating(own.reshape(form.gains.shape))
            for form, own in zip(forms, peaks, strict=True)
        ]

    def _resonances(self) -> Floats:
        """Where each response stands highest above those an octave away, or else its ultimate."""
        logs = np.log(abs(self._responses) + 1e-300)
        below, above = (
            np.searchsorted(self._rates, factor * self._rates).clip(max=len(logs) - 1)
            for factor in (0.5, 2)
        )
        heights = logs - (logs[below] + logs[above]) / 2
        heights[[0, -1]] = 0
        return np.where(heights.max(0) > np.log(2), self._rates[heights.argmax(0)], self._ultimate)

    def _read(self, responses: Complexes) -> None:
        """Find each loop's sign, its ultimate frequency, and its largest gain from each one up."""
        self._responses = responses
        sizes = abs(responses)
        self._envelope = np.maximum.accumulate(sizes[::-1])[::-1]
        slopes = np.log((sizes[1] + 1e-300) / (sizes[0] + 1e-300))
        integrators = -np.rint(slopes / np.log(self._rates[1] / self._rates[0])).clip(-3, 3)
        turned = responses * 1j**integrators
        self._signs = np.where(turned[0].real < 0, -1.0, 1.0)
        lags = -np.unwrap(np.angle(turned * self._signs), axis=0)
        crossed = lags >= np.maximum(np.pi * (1 - integrators / 2), np.pi / 4)
        self._ultimate = self._rates[np.where(crossed.any(0), crossed.argmax(0), -1)]

    def _design(self, rung: int, share: float, corner: float) -> tuple[Floats, Floats]:
        """The gains of negative feedback in natural units, and their rates."""
        rates = self._ultimate / self._spacing**rung
        at = np.searchsorted(self._rates, rates).clip(max=len(self._rates) - 1)
        return -share * self._signs / self._envelope[at, np.arange(len(at))], corner * rates

    @property
    def _span(self) -> float:
        return float(np.log(self._ultimate.max() / self._rates[0]))

    @property
    def _spacing(self) -> float:
        return max(_SETTINGS.spacing, np.exp(self._span / _SETTINGS.most_rungs))

    @property
    def _rungs(self) -> range:
        return range(2 + int(self._span / np.log(self._spacing)))

    def _scales(self, rung: int, shape: tuple[float, float]) -> Iterator[tuple[Floats, Floats]]:
        """For each form, the gains in the user's units and their rates."""
        gains, rates = (np.split(each, self._starts[1:-1]) for each in self._design(rung, *shape))
        for form, own, rate in zip(self._forms, gains, rates, strict=True):
            own = own.reshape(form.gains.shape)
            known = np.isfinite(own) & (own != 0)
            # Gains that are not paired act together, so each takes its share of the response.
            sizes = np.where(known, 1 / own, 0)
            shared = sizes / (sizes**2).sum((1, 2), keepdims=True)
            own = np.where(known, np.where(_is_paired(form), own, shared), shape[0] / 10)
            yield own * form.gains, rate.reshape(own.shape) / (self._period or 1)

    def spanned(self) -> list[Form]:
        """The forms, with open bounds that lie far beyond all the ladders."""
        ends = [[*self._scales(self._rungs[k], _SETTINGS.shapes[0])] for k in (0, -1)]
        slowest = self._rates[0] / (self._period or 1)
        return [
            form.spanning(np.array([form.extent(*top), form.extent(*bottom)]), slowest)
            for form, top, bottom in zip(self._forms, *ends, strict=True)
        ]

    def ladders(self, sign: float) -> list[Iterator[list[Floats]]]:
        """For each shape, the values of all forms on each rung, from the top down.

        With a `sign` of −1 the feedback is positive at low frequencies, as an unstable pole needs.
        """

        def ladder(shape: tuple[float, float]) -> Iterator[list[Floats]]:
            for rung in self._rungs:
                each = zip(self._forms, self._scales(rung, shape), strict=True)
                yield [form.allowed(form.suggested(sign * k, rates)) for form, (k, rates) in each]

        return [ladder(shape) for shape in _SETTINGS.shapes]


def _is_paired(form: Form) -> np.ndarray:
    """Which gains join a measurement to the control of the same number, where all have one."""
    errors = form.block._site.errors
    paired = np.zeros(form.shape, bool)
    if len(errors) == len(paired):
        paired[range(len(errors)), errors] = True
    return np.broadcast_to(paired, form.gains.shape)


def _frequencies(model: Model) -> Floats:
    """Rates that span the plant's poles and meet its resonances, per sample in discrete time."""
    plant, settings = model.plant, _SETTINGS
    poles = np.zeros(0, complex)
    if plant.count("x") <= settings.most_states and not plant.count("s"):
        poles = np.linalg.eigvals(plant.part("x", "x").toarray()) + 0j
        poles = np.log(poles[abs(poles) > 1e-3]) if plant.discrete else poles
        poles = poles[abs(poles) > 1e-10 * abs(poles).max(initial=plant.discrete)]
    rates = abs(poles) if len(poles) else model.rate * settings.spread ** np.array([-1.0, 1.0])
    high = np.pi if plant.discrete else rates.max() * settings.beyond
    low = min(rates.min(), high) / settings.beyond
    count = int(settings.per_decade * np.log10(high / low)) + 2
    # The small factor keeps clear of a pole that has no damping at all.
    resonances = 1.001 * poles.imag[(poles.imag > 3 * abs(poles.real)) & (poles.imag < high / 1.01)]
    return np.union1d(np.geomspace(low, 0.999 * high, count), resonances[:count])


def _response(plant: SparsePlant, rates: Floats, u: Ints, y: Ints) -> Complexes:
    """The transfer matrix at each rate. Of many controls, those far apart share a column."""
    count = min(len(u), _SETTINGS.most_columns)
    shape = plant.count("u"), count
    drive = sp.csr_array((np.ones(len(u)), (u, np.arange(len(u)) % count)), shape)
    A, C = plant.part("xs", "xs"), plant.part("y", "xs")[y]
    B, D = (plant.part("xs", "u") @ drive).toarray(), (plant.part("y", "u")[y] @ drive).toarray()
    points = np.exp(1j * rates) if plant.discrete else 1j * rates
    diagonals = np.where(np.arange(len(B)) < plant.count("x"), points[:, None], 1)
    if len(B) <= 2 * _SETTINGS.most_columns:
        pencils = diagonals[:, None] * np.eye(len(B)) - A.toarray()
        return C.toarray() @ np.linalg.solve(pencils, B[None]) + D
    pencils = (sp.csc_array(sp.diags_array(diagonal) - A) for diagonal in diagonals)
    return np.array([C @ splu(pencil).solve(B + 0j) + D for pencil in pencils])
