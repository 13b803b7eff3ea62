"""The PID controller as a block."""

from numbers import Real
from typing import Any

import numpy as np

from ...linalg.ragged import Bools, Floats
from .block import LoopBlock, Parameter, Values, positive

# An integral is idle if its corner is below this share of the lowest rate that matters.
_IDLE = 0.03
# A free filter keeps the derivative's gain on noise within this multiple of the proportional gain.
_MOST_NOISE_GAIN = 100
_FORMS = {"parallel": ("kp", "ki", "kd", "tf"), "standard": ("kc", "ti", "td", "n")}


class PID(LoopBlock):
    """Give a node the form ``kp + ki / s + kd s / (tf s + 1)``, or the standard form.

    Each parameter is None if it is free, a number if it is fixed, or ``(low, high)``, where None
    is no limit. A node with several measurements gets one loop from each to the control of the same
    number.

    Parameters
    ----------
    kp : float or (float, float), optional
        The proportional gain.
    ki : float or (float, float), optional
        The integral gain. With 0 there is no integrator.
    kd : float or (float, float), optional
        The derivative gain. With 0 it is a PI controller, and `tf` plays no part.
    tf : float or (float, float), optional
        The time constant of the derivative's filter. If it is free, ``kd / tf`` stays within 100
        times `kp`.
    form : {'parallel', 'standard'}, optional
        The standard form is ``kc (1 + 1 / (ti s) + td s / (td s / n + 1))``.
    kc, ti, td, n : float or (float, float), optional
        Its parameters. ``ti=numpy.inf`` leaves the integral out, and ``td=0`` the derivative. A
        free `n` is at most 100.
    b, c : float or (float, float), optional
        The weights of the set-point `r`. The proportional term acts on ``b r − y``, and the
        derivative on ``c r − y``. A free weight lies between 0 and 1. Any but 1 needs
        ``tracking_plant(G, set_points=True)``.

    Examples
    --------
    >>> cd.blocks.PID(kp=(0, 5), kd=0)
    PID(kp=(0, 5), kd=0)
    >>> cd.blocks.PID(form="standard", n=10, b=None, c=0)
    PID(form='standard', n=10, b=None, c=0)
    """

    def __init__(
        self,
        *,
        kp: Any = None,
        ki: Any = None,
        kd: Any = None,
        tf: Any = None,
        form: str = "parallel",
        kc: Any = None,
        ti: Any = None,
        td: Any = None,
        n: Any = None,
        b: Any = 1,
        c: Any = 1,
    ) -> None:
        self._is_standard = form != "parallel"
        self._weights = {name: w for name, w in (("b", b), ("c", c)) if not _is(w, 1)}
        self._weighs = bool(self._weights)
        super().__init__(
            form=form if self._is_standard else None,
            **{"kp": kp, "ki": ki, "kd": kd, "tf": tf, "kc": kc, "ti": ti, "td": td, "n": n},
            **self._weights,
        )

    def __repr__(self) -> str:
        shown = {k: v for k, v in self._arguments.items() if v is not None or k in self._weights}
        return f"PID({', '.join(f'{name}={value!r}' for name, value in shown.items())})"

    def _loop_parameters(self, gain: Floats, rate: Floats) -> list[Parameter]:
        self._require_one_form()
        found = self._standard(gain, rate) if self._is_standard else self._parallel(gain, rate)
        for name, given in self._weights.items():
            low, high = (0.0, 1.0) if given is None else self._range(name)
            if name == "c" and not self._differentiates:
                low = high = min(max(low, 0.0), high)
            found.append(Parameter(name, low, high, np.full(gain.shape, 0.5), start=0.5))
        return found

    def _require_one_form(self) -> None:
        own = self._arguments["form"] if self._is_standard else "parallel"
        if not isinstance(own, str) or own not in _FORMS:
            raise ValueError(f"form must be 'parallel' or 'standard', not {own!r}")
        for form, names in _FORMS.items():
            for name in names:
                if form != own and self._arguments[name] is not None:
                    raise ValueError(
                        f"{name} belongs to form={form!r}; give that form, or use "
                        f"{', '.join(_FORMS[own])}"
                    )

    def _parallel(self, gain: Floats, rate: Floats) -> list[Parameter]:
        units = {"kp": gain, "ki": gain * rate / 4, "kd": gain / rate / 2}
        found = [Parameter(name, *self._range(name), unit) for name, unit in units.items()]
        self._integrates, self._differentiates = (bool(p.low or p.high) for p in found[1:])
        if self._differentiates:
            return [*found, self._time("tf", "tf", 0.1 / rate)]
        return [*found, _constant("tf", max(self._range("tf")[0], 0.0), gain)]

    def _standard(self, gain: Floats, rate: Floats) -> list[Parameter]:
        given = self._arguments
        self._integrates = not _is(given["ti"], np.inf)
        self._differentiates = not _is(given["td"], 0)
        kc = Parameter("kc", *self._range("kc"), gain)
        ti = self._time("ti", "ti", 4 / rate) if self._integrates else _constant("ti", np.inf, gain)
        bounds = (0, _MOST_NOISE_GAIN) if given["n"] is None else given["n"]
        n = positive("n", bounds, np.full(gain.shape, 5.0), "the derivative's greatest gain")
        if self._differentiates:
            return [kc, ti, self._time("td", "td", 0.5 / rate), n]
        return [kc, ti, _constant("td", 0.0, gain), _constant("n", n.low or n.high, gain)]

    def _gains(self, values: Values) -> tuple[Floats, Floats, Floats, Floats]:
        """`kp`, `ki`, `kd` and `tf`."""
        if not self._is_standard:
            return values["kp"], values["ki"], values["kd"], values["tf"]
        kc = values["kc"]
        return kc, kc / values["ti"], kc * values["td"], values["td"] / values["n"]

    def _constraints(self, values: Values) -> list[Floats]:
        free = self._differentiates and self._arguments["tf"] is None
        if self._is_standard or not free or not any(self._range("kp")):
            return []
        kp, _, kd, tf = map(abs, self._gains(values))
        # The addition keeps the logarithm finite where there is no derivative.
        ratio = 1 + kd / np.maximum(tf * kp, 1e-12 * kd + 1e-300)
        return [np.log(ratio / (1 + _MOST_NOISE_GAIN))]

    def _doubts(self, values: Values, rate: float) -> dict[str, Bools]:
        kp, ki, *_ = self._gains(values)
        idle = abs(ki) < _IDLE * rate * abs(kp)
        name, ending, off = ("ki", "near zero", "0")
        if self._is_standard:
            name, ending, off = ("ti", "very long", "numpy.inf")
        return {
            f"{name} ends {ending}, since no goal needs it, so an offset fades very slowly; set "
            f"{name}={off}, or ask for a Step at a load": idle & (self._arguments[name] is None)
        }

    def _loop(self, values: Values) -> Floats:
        kp, ki, kd, tf = self._gains(values)
        n = self._integrates + self._differentiates
        loops = np.zeros((len(kp), n + 1, n + 1 + self._weighs))
        loops[:, n, n:] = kp[:, None] * self._weighted(values, "b")
        if self._integrates:
            loops[:, 0, n] = 1
            loops[:, n, 0] = ki
        if self._differentiates:
            signal = self._weighted(values, "c")
            loops[:, n - 1, n - 1] = -1 / tf
            loops[:, n - 1, n:] = signal / tf[:, None]
            loops[:, n, n - 1] = -kd / tf
            loops[:, n, n:] += (kd / tf)[:, None] * signal
        return loops

    def _weighted(self, values: Values, name: str) -> Floats:
        """The gains on the error and on the set-point that give ``weight r − y``."""
        if name not in values:
            return np.eye(1, 1 + self._weighs)
        return np.column_stack([np.ones(len(values[name])), values[name] - 1])


def _is(given: Any, number: float) -> bool:
    return isinstance(given, Real) and given == number


def _constant(name: str, value: float, like: Floats) -> Parameter:
    return Parameter(name, value, value, np.ones(like.shape))
