"""Ready-made networks: coupled oscillators, power areas and transmission grids."""

from .andes_case import from_andes
from .oscillator_networks import cycle, oscillators, power_areas, power_grid, triangle

__all__ = ["cycle", "from_andes", "oscillators", "power_areas", "power_grid", "triangle"]
