"""The vector that a search moves, and the controller that it stands for."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from ...controllers.groups import shared_signals
from ...linalg.ragged import Bools, Floats, Ints, Sparse, offsets
from ...optimise.problem import Preconditioner
from .draft import Draft
from .layout import FormLayout
from .metric import Moments, PanelMetric
from .pattern import Pairs, Pattern

# No step of SQP changes a block's variable by more than this, which is about a factor of 7.
_REACH = 2.0
# SQP learns the curvature by so many parameters in about as many steps as it needs anyway.
_FEW = 40


class Entries(NamedTuple):
    """The tuned entries in natural units, and the hard pieces that the blocks ask for.

    `pull_back` takes rows of derivatives by both to rows of derivatives by the vector.
    """

    values: Floats
    constraints: Floats
    pull_back: Callable[[Floats, Floats], Floats]


class Parametrisation:
    """Controllers shaped like `draft`. The vector has their free entries in natural units, once for
    each group, and then the variables of each form.

    The tuned entries, first the free ones and then those of the forms, lie at `places` of the
    nodes' matrix, and `frozen` has the others. No free entry leads from a column that is `noisy`
    to a row that is `strict`. In discrete time it may, but is `loud`, and takes small steps.
    """

    def __init__(
        self, draft: Draft, y: Floats, u: Floats, loop_free: bool, noisy: Bools, strict: Bools
    ) -> None:
        self._draft, self._forms, nodes = draft, draft.forms, draft.nodes
        row_units, column_units = draft.units(y, u)
        held, owner = np.zeros(len(row_units), bool), nodes.axis("xoz").owner
        held[draft.fixed.integrators], formed = True, draft.formed
        held |= draft.talking[owner]
        if draft.kept is not None:
            held |= draft.kept[owner]
        if draft.group is not None:
            down, across = shared_signals(nodes, draft.group)
            strict, noisy = np.isin(down, down[strict]), np.isin(across, across[noisy])
        loud, noisy = noisy, noisy & (not nodes.discrete)
        barred = strict & (not nodes.discrete)
        self.pattern = pattern = Pattern(nodes, held, noisy, barred, loop_free, formed)
        self.loud: Bools = strict[pattern.rows] & loud[pattern.columns]
        self._layouts = [FormLayout(form, nodes) for form in self._forms]
        places = [(pattern.rows, pattern.columns)]
        places += [(layout.rows, layout.columns) for layout in self._layouts]
        for form, layout in zip(self._forms, self._layouts, strict=True):
            passes_noise = strict[layout.rows] & noisy[layout.columns]
            if passes_noise.any():
                raise form.error(
                    "its direct gain would pass the white noise on its measurements straight on, "
                    "so the goal H2 would be infinite, as would a Gain whose profile rolls off to "
                    "zero; use Step or another Gain, or sample the network with sample_locally",
                    layout.slot[passes_noise.argmax()],
                )
        rows, columns = map(np.concatenate, zip(*places, strict=True))
        self.places: Pairs = rows, columns
        self._to_user = row_units[rows] / column_units[columns]
        self._entry_starts = offsets(np.array([len(rows) for rows, _ in places]))

        # A shared entry is in the natural unit of its first copy.
        free = self._entry_starts[1]
        self._first: Ints | slice = slice(free)
        self._source: Ints | None = None
        if draft.group is not None:
            keys = down[pattern.rows] * (across.max(initial=0) + 1) + across[pattern.columns]
            _, self._first, self._source = np.unique(keys, return_index=True, return_inverse=True)
            self._factor = self._to_user[self._first][self._source] / self._to_user[:free]
            free = len(self._first)
        self._starts = offsets(np.array([free, *(form.size for form in self._forms)]))
        self.size = int(self._starts[-1])
        # The node of each unknown, where that is one of its own free entries.
        self.owners = owner[pattern.rows] if draft.group is None and not self._forms else None

        untuned = nodes.matrix - nodes.matrix * self._placed(np.ones(len(rows)))
        kept = (draft.given | held) & ~formed[owner]
        self._kept = sp.csr_array(sp.diags_array(1.0 * kept) @ untuned)
        frozen = replace(nodes, matrix=self._kept).rescaled(1 / row_units, column_units)
        self.frozen: Sparse = frozen.matrix

    def _placed(self, entries: Floats) -> Sparse:
        return sp.csr_array((entries, self.places), self._draft.nodes.matrix.shape)

    def _split(self, x: Floats) -> list[Floats]:
        return np.split(x, self._starts[1:-1])

    def free(self, x: Floats) -> Floats:
        """The free entries, in natural units."""
        x = x[: self._starts[1]]
        return x if self._source is None else x[self._source] * self._factor

    def with_free(self, x: Floats, free: Floats) -> Floats:
        """The vector with other free entries."""
        return np.append(free[self._first], x[self._starts[1] :])

    def _gathered(self, gradient: Floats) -> Floats:
        """The transpose of `free`."""
        if self._source is None:
            return gradient
        return np.bincount(self._source, gradient * self._factor, self._starts[1]).astype(float)

    @property
    def nfree(self) -> int:
        """How many unknowns are free entries."""
        return int(self._starts[1])

    @property
    def needs_metric(self) -> bool:
        """Whether a step needs scaling. A few parameters of blocks are well scaled as they are."""
        return self.nfree > 0 or self.size > _FEW

    def limits(self) -> tuple[Floats, Floats, Floats]:
        """The lower and the upper bound of each unknown, and how far a step may move it."""
        free = np.full(self.nfree, np.inf)
        low = np.concatenate([-free, *(form.low for form in self._forms)])
        high = np.concatenate([free, *(form.high for form in self._forms)])
        return low, high, np.append(free, np.full(self.size - self.nfree, _REACH))

    def values(self, x: Floats) -> list[Floats]:
        """The parameters of each form."""
        return [form.values(v) for form, v in zip(self._forms, self._split(x)[1:], strict=True)]

    def with_values(self, x: Floats, values: Sequence[Floats]) -> Floats:
        """The vector with other parameters."""
        own = (form.variables(v) for form, v in zip(self._forms, values, strict=True))
        return np.concatenate([x[: self.nfree], *own])

    def around(self, x: Floats) -> tuple[Self, Floats]:
        """The same controllers in variables that suit a search from `x`, and `x` in those."""
        values = self.values(x)
        other = copy.copy(self)
        other._forms = tuple(form.around(v) for form, v in zip(self._forms, values, strict=True))
        return other, other.with_values(x, values)

    def drawn(self, x: Floats, random: np.random.Generator) -> Floats:
        """Another start: random direct gains and parameters, and the rest of `x` scattered."""
        pattern, free, n = self.pattern, self.free(x), self.pattern.nodes.totals["x"]
        noise, direct = (
            random.normal(size=len(free)),
            np.minimum(pattern.rows, pattern.columns) >= n,
        )
        static = pattern.nodes.own["x"][pattern.nodes.axis("xoz").owner[pattern.rows]] == 0
        scattered = free * np.exp(noise * (np.maximum(pattern.rows, pattern.columns) >= n))
        free = np.where(direct & static, noise * 10 ** random.uniform(-1, 1), scattered)
        each = zip(self._forms, self.values(x), strict=True)
        return self.with_values(free[self._first], [form.drawn(v, random) for form, v in each])

    def vector(self, draft: Draft) -> Floats:
        """The vector of a controller of this shape."""
        free = self.pattern.entries_of(draft.nodes)[self._first] / self._to_user[self._first]
        return self.with_values(free, draft.values)

    def draft(self, x: Floats) -> Draft:
        """The controller of a vector, with its parameters rounded."""
        free, *variables = self._split(x)
        free = (free * self._to_user[self._first])[... if self._source is None else self._source]
        values = tuple(form.rounded(v) for form, v in zip(self._forms, variables, strict=True))
        own = (layout.entries(v) for layout, v in zip(self._layouts, values, strict=True))
        matrix = sp.csr_array(self._kept + self._placed(np.concatenate([free, *own])))
        return replace(self._draft, nodes=replace(self._draft.nodes, matrix=matrix), values=values)

    def entries(self, x: Floats) -> Entries:
        """What the costs take, at the vector `x`."""
        free = self._entry_starts[1]
        own = list(zip(self._forms, self._split(x)[1:], self.values(x), strict=True))
        each = zip(self._layouts, own, strict=True)
        formed = np.concatenate([np.zeros(0), *(layout.entries(v) for layout, (*_, v) in each)])
        constraints = [form.constraints(values) for form, _, values in own]
        starts = np.cumsum([0, *(each.size for each in constraints)])
        jacobians = cache(lambda: [form.jacobian(variables) for form, variables, _ in own])

        def pull_back(by_entries: Floats, by_constraints: Floats) -> Floats:
            count = len(by_entries)
            slopes = [by_entries[:, :free]]
            if self._source is not None:
                slopes = [np.array([self._gathered(row) for row in slopes[0]]).reshape(count, -1)]
            for k, (layout, jacobian) in enumerate(zip(self._layouts, jacobians(), strict=True)):
                entries = slice(*self._entry_starts[k + 1 : k + 3])
                rows = layout.slopes(by_entries[:, entries] / self._to_user[entries])
                more = by_constraints[:, starts[k] : starts[k + 1]].reshape(
                    count, len(jacobian), -1
                )
                rows = np.concatenate([rows, more], 2)
                slopes.append(np.einsum("svk,rsk->rsv", jacobian, rows).reshape(count, -1))
            return np.hstack(slopes)

        values = np.append(self.free(x), formed / self._to_user[free:])
        flat = np.concatenate([np.zeros(0), *(each.ravel() for each in constraints)])
        return Entries(values, flat, pull_back)

    def preconditioner(
        self, x: Floats, moments: Callable[[Pairs, Pairs], Moments]
    ) -> Preconditioner:
        """An inverse Hessian, from the `moments` of pairs of rows and of columns."""
        metric = PanelMetric(self.pattern.nodes, self.pattern.panels, moments, self.loud)
        parts: list[Preconditioner] = [metric]
        if self._source is not None:
            # The copies' mean step, for their share of the gradient.
            copies = self._gathered(self._factor)
            parts[0] = lambda gradient: (
                self._gathered(metric(self.free(gradient / copies))) / copies
            )
        if not self._forms:
            return parts[0]
        curvatures = metric.effects[self.places[0]] * metric.variances[self.places[1]]
        each = np.split(curvatures / self._to_user**2, self._entry_starts[1:-1])[1:]
        parts += [
            form.metric(variables, layout.curvatures(own))
            for form, layout, variables, own in zip(
                self._forms, self._layouts, self._split(x)[1:], each, strict=True
            )
        ]
        return lambda gradient: np.concatenate(
            [part(own) for part, own in zip(parts, self._split(gradient), strict=True)]
        )
