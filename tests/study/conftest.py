import pytest

from pp_eem.engines.fast import FastEngine


@pytest.fixture
def unchecked_fast_engine(monkeypatch):
    """For searches of many tiny runs, much of whose time would go to the sample of `runpp`."""
    monkeypatch.setattr(FastEngine, "_check_sample", lambda _: None)
