"""Settings for all tests."""

import os
import sys

import pytest
from hypothesis import settings

# Set before NumPy and Matplotlib are imported, and inherited by the processes that tests start.
# BLAS threads only slow small matrices down, all the more when tests run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.register_profile("long", max_examples=1000, deadline=None)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def shown(monkeypatch):
    """The figures that `plt.show()` was asked to show, which are drawn off the screen."""
    import matplotlib.pyplot as plt

    figures = []

    def show():
        for number in plt.get_fignums():
            figures.append(plt.figure(number))
            figures[-1].canvas.draw()

    monkeypatch.setattr(plt, "show", show)
    return figures
