import pytest
from hypothesis import settings
from jobs import Site

from fastrel.kernels.cpu import available_paths

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=available_paths())
def each_path(request, monkeypatch):
    """Runs the test once on each CPU path that this machine has."""
    monkeypatch.setenv("FASTREL_CPU", request.param)
    return request.param


@pytest.fixture
def no_repeats(monkeypatch):
    """For a test that records what a vectorised function is given: no point is repeated to check it for mixing."""
    monkeypatch.setattr("fastrel.model.mixing.refuse_mixing", lambda *_: None)


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    return Site(tmp_path_factory.mktemp("site"))
