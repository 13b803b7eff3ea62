import pytest
from tuned import changed

from control_dist.linalg.threads import workers
from control_dist.tuning.scenarios.scenario import Scenario
from control_dist.tuning.search import settings


@pytest.fixture
def threads():
    with workers() as pool:
        yield pool


@pytest.fixture(params=["dense", "sparse"])
def method(request, monkeypatch):
    """Small loops take the path of large ones too."""
    monkeypatch.setattr(Scenario, "dense", request.param == "dense")
    return request.param


@pytest.fixture
def few_starts(monkeypatch):
    changed(monkeypatch, settings, most_starts=2)
