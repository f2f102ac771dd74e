import pytest

from pp_eem.engines.sample import Sample


@pytest.fixture
def unchecked_fast_engine(monkeypatch):
    """For searches of many tiny runs, much of whose time would go to the sample of `runpp`."""
    monkeypatch.setattr(Sample, "check", lambda _: None)
