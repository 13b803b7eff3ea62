"""The former home of these names."""

from ..simd.lanes import LANES, rows_of_lanes

__all__ = ["LANES", "rows_of_lanes"]
