"""Ready-made networks: coupled oscillators, power areas and transmission grids."""

from .oscillator_networks import cycle, oscillators, power_areas, power_grid, triangle

__all__ = ["cycle", "oscillators", "power_areas", "power_grid", "triangle"]
