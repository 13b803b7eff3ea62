"""Two blocks in series or in parallel."""

from typing import Any, Self

import numpy as np

from ...linalg.ragged import Bools, Floats
from .block import Block, Parameter, Scales, Site, Values, numbered
from .fixed import as_block


class Combination(Block):
    """Its parameters are those of its two `_parts`, in the order in which they are written."""

    _operator: str
    _labels: list[list[str]]

    def __init__(self, left: Block, right: Block) -> None:
        super().__init__()
        self._parts = left, right
        self._is_loop = left._is_loop and right._is_loop
        self._weighs = left._weighs or right._weighs
        self._has_gain = left._has_gain or right._has_gain
        self._agrees = left._agrees or right._agrees
        self._share = left._share if left._agrees else right._share

    def __repr__(self) -> str:
        return self._written([repr(part) for part in self._parts])

    @property
    def _name(self) -> str:
        return self._written([part._name for part in self._parts])

    def _written(self, words: list[str]) -> str:
        return f" {self._operator} ".join(
            f"({word})" if isinstance(part, Sum) and self._operator == "*" else word
            for word, part in zip(words, self._parts, strict=True)
        )

    @property
    def _key(self) -> Any:
        return type(self), *(part._key for part in self._parts)

    def _with_parts_at(self, site: Site, left: Site, right: Site) -> Self:
        placed = super()._at(site)
        placed._parts = self._parts[0]._at(left), self._parts[1]._at(right)
        if all(part._width for part in placed._parts):
            raise ValueError("only one of its parts may send messages; write both in one Custom")
        placed._width = max(part._width for part in placed._parts)
        return placed

    def _listed(self, each: list[list[Parameter]]) -> list[Parameter]:
        self._labels = [numbered(parameter.name for parameter in own) for own in each]
        return [*each[0], *each[1]]

    def _split(self, values: Values) -> list[tuple[Block, Values]]:
        """Each part with its values, under its own names."""
        arrays = iter(values.values())
        return [
            (part, {label: next(arrays) for label in labels})
            for part, labels in zip(self._parts, self._labels, strict=True)
        ]

    def _constraints(self, values: Values) -> list[Floats]:
        return [each for part, own in self._split(values) for each in part._constraints(own)]

    def _doubts(self, values: Values, rate: float) -> dict[str, Bools]:
        left, right = (part._doubts(own, rate) for part, own in self._split(values))
        return left | {why: at for why, at in right.items() if at.any()}

    def _connected(self, values: Values, first: int, in_series: bool) -> Floats:
        """The whole, in which the other part reads the outputs of the `first`, or else `y` too."""
        each = self._split(values)
        stacks = [part._sampled(own) for part, own in each]
        orders = [
            stack.shape[1] - part._width - part._site.ncon
            for stack, part in zip(stacks, self._parts, strict=True)
        ]
        inner = sum(orders) + self._width
        count = max(map(len, stacks))
        whole = np.zeros((count, inner + self._site.ncon, inner + self._site.nmeas))
        signal = np.eye(self._site.nmeas, whole.shape[2], inner)
        for k in first, 1 - first:
            states = orders[0] * k + np.arange(orders[k])
            own = np.append(states, sum(orders) + np.arange(self._parts[k]._width))
            rows = stacks[k][:, :, len(own) :] @ signal
            rows[:, :, own] += stacks[k][:, :, : len(own)]
            whole[:, own] = rows[:, : len(own)]
            if in_series and k == first:
                signal = rows[:, len(own) :]
            else:
                whole[:, inner:] += rows[:, len(own) :]
        return whole


class Sum(Combination):
    """``left + right``: both read the node's measurements, and their outputs add up."""

    _operator = "+"

    def _at(self, site: Site) -> Self:
        return self._with_parts_at(site, site, site)

    def _parameters(self, scales: Scales) -> list[Parameter]:
        # Parts that start alike stay alike, so the second of two gets less gain.
        less = scales._replace(gains=scales.gains / (3 if self._parts[0]._has_gain else 1))
        return self._listed([self._parts[0]._parameters(scales), self._parts[1]._parameters(less)])

    def _sampled(self, values: Values) -> Floats:
        return self._connected(values, 0, False)


class Product(Combination):
    """``left * right``: the part that is `_first` reads the measurements, and feeds the other."""

    _operator = "*"

    @property
    def _first(self) -> int:
        """Loops commute, so a filter may follow one that reads the set-point too."""
        left, right = self._parts
        return 0 if self._is_loop and left._weighs and not right._agrees else 1

    def _at(self, site: Site) -> Self:
        first = self._parts[self._first]
        second = self._parts[1 - self._first]
        between = len(site.errors)
        if first._shape:
            between = first._shape[0]
        elif second._shape:
            between = second._shape[1]
        elif second._is_loop:
            between = site.ncon
        sites = [site._replace(ncon=between), site.resized(site.ncon, between)]
        return self._with_parts_at(site, *(sites[::-1] if self._first else sites))

    def _parameters(self, scales: Scales) -> list[Parameter]:
        """One part starts with a gain of 1, and the other with what the whole then lacks."""
        carrier = 0 if self._parts[0]._has_gain else 1
        other = self._parts[1 - carrier]
        site = other._site
        unit = np.zeros((len(scales.gains), site.ncon, site.nmeas))
        unit[:, np.arange(site.ncon), np.resize(site.errors, site.ncon)] = 1
        # A gain that starts at exactly zero has no scale.
        unit[unit == 0] = 0.01
        plain = other._parameters(self._scales_of(other, scales)._replace(gains=unit))

        own = self._scales_of(self._parts[carrier], scales)
        factors = _gains_of(other, plain, np.exp(np.log(scales.rates).mean((1, 2))))
        if factors.shape[1] != own.gains.shape[1]:
            factors = abs(factors).mean(1, keepdims=True)
        found = self._parts[carrier]._parameters(own._replace(gains=own.gains / factors[..., None]))
        # If both gains started at zero, neither would have any effect.
        plain = [p if p.is_given or p.start else p._replace(start=p.unit) for p in plain]
        return self._listed([plain, found] if carrier else [found, plain])

    def _scales_of(self, part: Block, scales: Scales) -> Scales:
        """The node's scales in the shape of a part."""
        rows = np.arange(part._site.ncon) % self._site.ncon
        columns = np.arange(self._site.nmeas)
        if part is not self._parts[self._first]:
            columns = np.resize(self._site.errors, part._site.nmeas)
        return Scales(*(each[:, rows][:, :, columns] for each in scales))

    def _sampled(self, values: Values) -> Floats:
        return self._connected(values, self._first, True)


def _gains_of(part: Block, parameters: list[Parameter], rates: Floats) -> Floats:
    """For each node, the gain of each loop of a part as it starts, at the real ``s = rate``."""
    site = part._site
    starts = (
        np.clip(np.full(p.unit.shape, p.start) if p.is_given else p.unit, p.low, p.high)
        for p in parameters
    )
    stack = part._sampled(dict(zip(numbered(p.name for p in parameters), starts, strict=True)))
    n = stack.shape[1] - part._width - site.ncon
    points = np.exp(rates * site.period) if site.period else rates
    resolvent = np.linalg.pinv(points[:, None, None] * np.eye(n) - stack[:, :n, :n], rcond=0)
    response = stack[:, n:, n:] + stack[:, n:, :n] @ resolvent @ stack[:, :n, n:]
    columns = part._width + np.resize(site.errors, site.ncon)
    gains = response[:, part._width + np.arange(site.ncon), columns]
    return np.where(gains == 0, 1.0, gains)


def joined(left: Any, operator: str, right: Any) -> Block:
    """The product or the sum. One side may be a linear system, a number or an array."""
    first = as_block(left, gains=True)
    second = as_block(right, gains=True)
    if first is None or second is None:
        return NotImplemented
    return Product(first, second) if operator == "*" else Sum(first, second)
