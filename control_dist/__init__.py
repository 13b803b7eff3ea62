"""Distributed H2 controller synthesis for python-control.

Only the names exported here are public. The subpackages may change in any release.
"""

from . import models
from ._errors import InfeasibleError, SynthesisError
from .analysis.analyze import analyze
from .analysis.certificate import Certificate
from .analysis.estimate import estimate_h2norm
from .analysis.norm import h2norm
from .analysis.response import forced_response, initial_response
from .comparison import compare
from .network.coupling import couple
from .network.network import Network
from .network.partitioning import partition
from .plotting import plot_network
from .storage import load, save
from .synthesis.controller import Controller
from .synthesis.h2syn import h2syn
from .synthesis.refine import refine

__version__ = "0.1.0"

__all__ = [
    "Certificate",
    "Controller",
    "InfeasibleError",
    "Network",
    "SynthesisError",
    "analyze",
    "compare",
    "couple",
    "estimate_h2norm",
    "forced_response",
    "h2norm",
    "h2syn",
    "initial_response",
    "load",
    "models",
    "partition",
    "plot_network",
    "refine",
    "save",
]
