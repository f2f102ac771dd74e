import pytest

from pp_eem.engines.sample import Sample


@pytest.fixture(autouse=True)
def _unchecked_fast_engine(monkeypatch):
    """These tests run `runpp` themselves."""
    monkeypatch.setattr(Sample, "check", lambda _: None)
