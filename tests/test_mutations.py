"""The list of `make mutations` fits today's code and tests. That command itself is too slow to run with them."""

import ast
import re

import pytest

from benchmarks.mutation_list import CHANGES
from tests.support.cases import ROOT


@pytest.mark.parametrize("file", CHANGES)
def test_each_change_finds_its_text_once_and_leaves_valid_code(file):
    source = (ROOT / "pp_eem" / file).read_text("utf-8")
    assert [change.name for change in CHANGES[file] if source.count(change.old) != 1] == []
    for change in CHANGES[file]:
        ast.parse(source.replace(change.old, change.new), change.name)


def test_each_change_names_tests_that_exist():
    def exists(test):
        """Only pytest knows the parameters, which stand in brackets."""
        file, _, word = test.partition(":")
        names = re.findall(r"^def (test_\w+)", (ROOT / "tests" / file).read_text("utf-8"), re.MULTILINE)
        is_parameter = "]" in word and "[" not in word
        return is_parameter or any(word.partition("[")[0] in name for name in names)

    named = {test for changes in CHANGES.values() for change in changes for test in change.tests.split()}
    assert sorted(test for test in named if not exists(test)) == []
