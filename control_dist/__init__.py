"""Distributed H2 and H-infinity controller synthesis for python-control.

Only the names exported here are public. The subpackages may change in any release.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from . import models
from ._errors import InfeasibleError, SynthesisError
from .controllers.controller import Controller
from .controllers.limits import with_limits
from .dissipativity.analyze import analyze
from .dissipativity.certificate import Certificate
from .io.export import export_c
from .io.storage import load, save
from .network.coupling import couple
from .network.delays.dead_time import dead_time
from .network.lqg import lqg_plant
from .network.network import Network
from .network.partitioning import partition
from .network.tracking import tracking_plant
from .norms.estimate import estimate_h2norm
from .norms.exact import h2norm
from .ranges.plant import uncertain
from .reporting.closing import closed_loop
from .reporting.comparison import compare
from .reporting.heatmap import plot_response
from .reporting.modes.table import modes
from .reporting.plotting import plot_network
from .reporting.steps import compare_steps
from .simulation.response import forced_response, initial_response
from .simulation.sampled import sampled_response
from .synthesis.h2syn import h2syn
from .synthesis.hinfsyn import hinfsyn

if _TYPE_CHECKING:
    from . import blocks, goals
    from .ranges.margin import robust_stability
    from .reporting.contingencies import contingencies
    from .reporting.handover.writer import write_report
    from .reporting.margins import margins
    from .tuning.assess import assess
    from .tuning.h2tune import h2tune
    from .tuning.refine import refine
    from .tuning.replicate import replicate
    from .tuning.tune import tune

# These load Numba, which takes as long as the rest of the package, so they wait for first use.
_DEFERRED = {
    "assess": "tuning.assess",
    "blocks": "blocks",
    "contingencies": "reporting.contingencies",
    "goals": "goals",
    "h2tune": "tuning.h2tune",
    "margins": "reporting.margins",
    "refine": "tuning.refine",
    "replicate": "tuning.replicate",
    "robust_stability": "ranges.margin",
    "tune": "tuning.tune",
    "write_report": "reporting.handover.writer",
}

__version__ = "0.1.0"

__all__ = [
    "Certificate",
    "Controller",
    "InfeasibleError",
    "Network",
    "SynthesisError",
    "analyze",
    "assess",
    "blocks",
    "closed_loop",
    "compare",
    "compare_steps",
    "contingencies",
    "couple",
    "dead_time",
    "estimate_h2norm",
    "export_c",
    "forced_response",
    "goals",
    "h2norm",
    "h2syn",
    "h2tune",
    "hinfsyn",
    "initial_response",
    "load",
    "lqg_plant",
    "margins",
    "models",
    "modes",
    "partition",
    "plot_network",
    "plot_response",
    "refine",
    "replicate",
    "robust_stability",
    "sampled_response",
    "save",
    "tracking_plant",
    "tune",
    "uncertain",
    "with_limits",
    "write_report",
]


def __getattr__(name: str) -> object:
    if name not in _DEFERRED:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = _import_module(f".{_DEFERRED[name]}", __name__)
    return module if _DEFERRED[name] == name else getattr(module, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_DEFERRED})
