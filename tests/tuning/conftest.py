import pytest
from control_dist.tuning.stages import contest

from control_dist.linalg.threads import workers
from control_dist.tuning.scenarios.scenario import Scenario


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
    monkeypatch.setattr(contest, "_MOST_STARTS", 2)
