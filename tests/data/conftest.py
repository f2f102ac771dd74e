import pytest

from pp_eem.profiles import FileFormat, read_profiles
from tests.data.village import NET


@pytest.fixture
def write(tmp_path):
    def write_lines(text, name="export.csv"):
        (tmp_path / name).write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return tmp_path / name

    return write_lines


@pytest.fixture
def load(write):
    def read_loads(text, name="export.csv", start=None, days=None, **form):
        source = f"load.p_mw={write(text, name)}"
        return read_profiles(NET, source, form=FileFormat(**form), start=start, days=days)["load", "p_mw"]

    return read_loads
