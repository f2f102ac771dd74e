"""docs/reference.md has every public name and argument."""

import dataclasses
import importlib
import inspect
import re

import pytest
from pandapower.control.basic_controller import Controller

from pp_eem import EEMController, Results
from pp_eem.plugin.check import Check
from pp_eem.study.compare import Comparison
from pp_eem.study.hosting import HostingCapacity
from pp_eem.study.remedies import Remedies
from tests.support.cases import ROOT
from tests.test_surface import MODULES, members

PAGE = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
PUBLIC = {name: getattr(module, name) for module in map(importlib.import_module, MODULES) for name in module.__all__}
RETURNED = (Results, Check, Comparison, Remedies, HostingCapacity)
"""Users read them, and do not make them."""


def has_call(text, name, function):
    """With every argument, in order."""
    arguments = [argument for argument in inspect.signature(function).parameters if argument != "self"]
    calls = re.findall(rf"`(?:text\n)?{name}\(([^`]*)\)\n?`", text)
    return any(re.findall(r"(?:^|,\s+)\**([a-z]\w*)", call) == arguments for call in calls)


def test_it_has_every_name_with_its_arguments():
    def is_there(name, value):
        if inspect.ismodule(value):
            return f"`pp_eem.{name}`" in PAGE
        if value in RETURNED or (inspect.isclass(value) and issubclass(value, Exception)):
            return f"`{name}`" in PAGE
        return has_call(PAGE, name, value)

    assert [name for name, value in PUBLIC.items() if not is_there(name, value)] == []


@pytest.mark.parametrize("cls", [*RETURNED, *map(PUBLIC.get, ["EEMController", "Limits", "Prices", "Thermal"])])
def test_it_has_every_member(cls):
    section = re.search(rf"### {cls.__name__}\n(.*?)\n##", PAGE, re.DOTALL)[1]
    fields = {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    names = {*members(cls), *fields} if cls in RETURNED else set(members(cls)) - fields
    if cls is EEMController:
        names -= {*dir(Controller), "data_source"}

    def is_there(name):
        value = getattr(cls, name, None)
        return has_call(section, name, value) if callable(value) else f"`{name}`" in section

    assert [name for name in sorted(names) if not name.startswith("_") and not is_there(name)] == []
