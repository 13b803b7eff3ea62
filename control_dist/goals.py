"""Requirements on a closed loop, for `tune` and `assess`.

A goal's value is at most 1 where it is met. A closed loop that is not stable meets none.
"""

from .tuning.goals.gain import Gain
from .tuning.goals.h2 import H2
from .tuning.goals.margins import Margins
from .tuning.goals.overshoot import Overshoot
from .tuning.goals.peak import Peak
from .tuning.goals.poles import ControllerPoles, Poles
from .tuning.goals.sensitivity import Sensitivity
from .tuning.goals.settling import Settling
from .tuning.goals.step import Step

__all__ = [
    "H2",
    "ControllerPoles",
    "Gain",
    "Margins",
    "Overshoot",
    "Peak",
    "Poles",
    "Sensitivity",
    "Settling",
    "Step",
]
