"""A profile in which many elements share a few shapes."""

from dataclasses import dataclass, replace

import pandas as pd

from pp_eem.common.arrays import FloatArray
from pp_eem.errors import DataError, listed


@dataclass(frozen=True, eq=False, repr=False)
class ScaledProfile:
    """Stands for a DataFrame of steps by elements, whose rows are worked out as the run needs them.

    Attributes:
        shapes: A row per time step, and a column per shape.
        shape_of: By element index, the name of its shape.
        factor: For the same elements, what the shape is multiplied by.

    Example:
        >>> shapes = pd.DataFrame({"sun": [0.0, 0.5]})
        >>> ScaledProfile(shapes, pd.Series({3: "sun"}), pd.Series({3: 4.0})).to_frame()[3].tolist()
        [0.0, 2.0]
    """

    shapes: pd.DataFrame
    shape_of: pd.Series
    factor: pd.Series

    def __post_init__(self) -> None:
        are_series = isinstance(self.shape_of, pd.Series) and isinstance(self.factor, pd.Series)
        if not (isinstance(self.shapes, pd.DataFrame) and are_series and self.factor.index.equals(self.shape_of.index)):
            raise DataError("a ScaledProfile needs a DataFrame and two Series with the same index. Give those.")
        if self.shapes.columns.has_duplicates:
            raise DataError("a ScaledProfile has two shapes of the same name. Give each its own.")
        if len(unknown := self.shape_of[~self.shape_of.isin(self.shapes.columns)].unique()):
            raise DataError(f"a ScaledProfile has no shape {listed(map(repr, unknown), 3)}. Add it to its shapes.")

    @property
    def index(self) -> pd.Index:
        """The time steps."""
        return self.shapes.index

    @property
    def columns(self) -> pd.Index:
        """The elements."""
        return self.shape_of.index

    def __mul__(self, factor: FloatArray | float) -> "ScaledProfile":
        return replace(self, factor=self.factor * factor)

    def __repr__(self) -> str:
        sizes = f"{len(self.index)} steps, {len(self.columns)} elements, {self.shapes.shape[1]} shapes"
        return f"<ScaledProfile: {sizes}>"

    def to_frame(self) -> pd.DataFrame:
        """Return the whole DataFrame that it stands for."""
        return self.shapes[list(self.shape_of)].set_axis(self.columns, axis=1) * self.factor
