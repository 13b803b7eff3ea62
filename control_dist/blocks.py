"""Forms of local controller that a plant can install, for `tune`.

A block goes from a node's `y` to its `u`, with ``u = +K y``. A parameter is None if it is free, a
number if it is fixed, or ``(low, high)``. In discrete time a block is its Tustin form, so the
parameters keep their meaning.

``a * b`` puts two blocks in series, with `b` first, and ``a + b`` in parallel. Any linear system is
a block too, with nothing to tune.
"""

from .tuning.blocks.consensus import Consensus
from .tuning.blocks.custom import Custom
from .tuning.blocks.lead_lag import LeadLag
from .tuning.blocks.low_pass import LowPass
from .tuning.blocks.notch import Notch
from .tuning.blocks.pid import PID
from .tuning.blocks.static import Static

__all__ = ["PID", "Consensus", "Custom", "LeadLag", "LowPass", "Notch", "Static"]
