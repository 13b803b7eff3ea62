"""Forms of local controller that a plant can install, for `tune`.

A block goes from a node's `y` to its `u`, with ``u = +K y``. A parameter is None if it is free, a
number if it is fixed, or ``(low, high)``. In discrete time a block is its Tustin form, so the
parameters keep their meaning.
"""

from .tuning.blocks.custom import Custom
from .tuning.blocks.lead_lag import LeadLag
from .tuning.blocks.pid import PID
from .tuning.blocks.static import Static

__all__ = ["PID", "Custom", "LeadLag", "Static"]
