"""Imports point one way, also those inside functions and those for types alone."""

import ast
import graphlib
import re

from tests.support.cases import ROOT

PACKAGE = ROOT / "pp_eem"
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imported_by(path):
    names = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            members = [f"{node.module}.{alias.name}" for alias in node.names]
            names |= {member if member in MODULES else node.module for member in members}
    return names & MODULES.keys()


IMPORTS = {name: imported_by(path) for name, path in MODULES.items()}


def documented_order():
    """The folders and modules in the first column of the manual's table, from the top down."""
    manual = (ROOT / "docs" / "development.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (`.*?) \|", manual.split("## Layout")[1].split("\n## ")[0], re.MULTILINE)
    return [name.removesuffix(".py").strip("/") for row in rows for name in re.findall("`(.*?)`", row)]


def part_of(module):
    return f"{module}.__init__".split(".")[1]


def test_imports_point_down_the_table_in_the_manual():
    order = documented_order()
    assert set(order) == set(map(part_of, MODULES))
    upwards = [
        (module, other)
        for module, others in IMPORTS.items()
        for other in others
        if order.index(part_of(other)) < order.index(part_of(module))
    ]
    assert upwards == []


def test_no_modules_import_each_other():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(MODULES)


def test_every_folder_is_installed():
    listed = set(re.findall(r'^    "(pp_eem[\w.]*)",$', (ROOT / "pyproject.toml").read_text(), re.MULTILINE))
    assert {name for name, path in MODULES.items() if path.name == "__init__.py"} <= listed
