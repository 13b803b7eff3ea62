"""Distributed H2 controller synthesis for python-control."""

from ._errors import InfeasibleError, SynthesisError

__version__ = "0.1.0"

__all__ = [
    "InfeasibleError",
    "SynthesisError",
]
