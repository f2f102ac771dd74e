"""Where the elements of several groups lie in one array."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from pp_eem.common.arrays import IntArray


class Layout:
    """Named groups of elements, one after another. Ask it for a group's place, and assume none.

    Attributes:
        elements: The labels of each group.
        of: The slice of each group.
        size: The number of all elements.
    """

    def __init__(self, groups: Iterable[tuple[str, pd.Index]] = ()) -> None:
        self.elements = dict(groups)
        self.of: dict[str, slice] = {}
        self.size = 0
        for name, labels in self.elements.items():
            self.of[name] = slice(self.size, self.size + len(labels))
            self.size += len(labels)

    def locate(self, row: int) -> tuple[str, Hashable]:
        """Return the group and the label of the element in this row."""
        name = next(name for name, rows in self.of.items() if rows.start <= row < rows.stop)
        return name, label_at(self.elements[name], row - self.of[name].start)

    def rows_in(self, earlier: "Layout") -> IntArray:
        """Return where each element lay in an earlier layout; -1 if it is new."""
        rows = np.full(self.size, -1)
        for name in self.of.keys() & earlier.of.keys():
            found = earlier.elements[name].get_indexer(self.elements[name])
            rows[self.of[name]] = np.where(found < 0, -1, found + earlier.of[name].start)
        return rows

    def to_plain(self) -> list[tuple[str, pd.Index]]:
        """Return what `Layout(...)` takes."""
        return list(self.elements.items())


def label_at(elements: pd.Index, position: int | np.integer) -> Hashable:
    """Return one label in Python's own types, which print plainly also in a pair."""
    return elements[[position]].tolist()[0]
