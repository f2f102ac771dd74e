"""What a user says about a file, and the questions that the file leaves open."""

import codecs
import contextlib
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_eem.choices import FILE_CHOICES
from pp_eem.common import validation
from pp_eem.common.arrays import BoolArray
from pp_eem.data.files.units import whole_unit
from pp_eem.errors import DataError, EEMWarning, SettingsError

LISTS = ("column", "element", "ignore", "rows")
"""The answers that may be given several times."""
Names = str | int | Sequence[str | int]


@dataclass(frozen=True)
class FileFormat:
    """Answers for what a file leaves open. Each is needed only when a message asks for the flag of its name.

    Attributes:
        encoding: Of text that has no byte-order mark and is not UTF-8. Default: Windows-1252.
        decimal: "." or ",".
        date_order: "day-first", "month-first" or "year-first".
        timezone: Of times whose zone the file does not state, such as "Europe/Berlin" or "UTC+01:00".
        unit: Of values whose unit the file does not state, such as "kW", "kWh" (per step), "ct/kWh" or "degF".
            Given in `files`, it also outranks the unit that the file states.
        match: "index" or "name", where the headers could be either.
        column: The columns to take, each by its header, a part of it, or its place such as "#3".
        element: The name or index of the element of each column. One column may serve several, or "all".
            Several columns of one element are added up.
        ignore: Columns to leave out.
        stamps: "start" or "end": which edge of its step a time marks.
        shape: The values are shares of each element's stored power. Give the value that stands for the whole of
            it: 1 (or True), another number, or "peak".
        sheet: Of a workbook with several tables.
        files: Answers for single files, by file name or path. They outrank the others.
        negative: "reverse" or "keep": the sign of a plant's or a load's power that is negative throughout.
        missing: "zero" takes missing values and rows for 0. "keep" takes a code such as -9999 for a true value.
        rows: Keep only the rows with this word in a column of text, or as "COLUMN=WORD" in that column. Of several
            words, a row needs one for each column in which they stand.
        running_total: "difference" takes the energy of each step from a meter's readings. "keep" takes values that
            look like such readings as they stand.

    Example:
        >>> form = FileFormat(timezone="Europe/Berlin", files={"meter.csv": FileFormat(element="Farm", unit="kWh")})
    """

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    unit: str | None = None
    match: str | None = None
    column: Names | None = None
    element: Names | None = None
    ignore: Names | None = None
    stamps: str | None = None
    shape: float | str | None = None
    sheet: str | None = None
    files: Mapping[str, "FileFormat"] = field(default_factory=dict, hash=False)
    negative: str | None = None
    missing: str | None = None
    rows: Names | None = None
    running_total: str | None = None

    def __post_init__(self) -> None:
        for name, allowed in FILE_CHOICES.items():
            if getattr(self, name) is not None:
                validation.one_of(name, getattr(self, name), allowed)
        for name in LISTS:
            if getattr(self, name) is not None:
                object.__setattr__(self, name, names(getattr(self, name)))
        unit = whole_unit(str(self.unit))
        if self.unit is not None and (unit is None or unit.unclear):
            raise SettingsError(
                f"unit={self.unit!r} is unknown. Give one such as MW, kW, W, kWh, EUR/MWh, ct/kWh, money/MWh, degC, "
                "degF or K."
            )
        if isinstance(self.shape, bool):
            object.__setattr__(self, "shape", 1.0 if self.shape else None)
        if self.shape not in (None, "peak"):
            meaning = "the value that stands for an element's stored power, or peak"
            validation.number("shape", self.shape, 0, float("inf"), meaning, "neither")
        try:
            codecs.lookup(self.encoding or "utf-8")
            pd.Timestamp("2020-01-01", tz=self.timezone)
        except (LookupError, ValueError) as error:
            raise SettingsError(
                f"unknown encoding or time zone ({error}). Examples: cp1250, Europe/Berlin, UTC+01:00."
            ) from None


def names(given: Names | None) -> tuple[str, ...]:
    """Return an answer that may be one name or several as a tuple of texts."""
    if given is None:
        return ()
    return tuple(map(str, given)) if pd.api.types.is_list_like(given) else (str(given),)  # type: ignore[arg-type]


def is_named(path: Path, name: str) -> bool:
    """Return whether `name` is the file's path, or the end of it."""
    parts = Path(name).parts
    return path.parts[-len(parts) :] == parts or path.resolve() == Path(name).resolve()


def quoted(text: str) -> str:
    """Return a text as one word of a command line, in any shell."""
    return text if re.fullmatch(r"[\w./=:+,-]+", text) else f'"{text}"'


class Period(NamedTuple):
    """The part of the files that a run needs, roughly: their times may be in another zone, or end their steps."""

    start: pd.Timestamp | None = None
    days: float | None = None

    @classmethod
    def of(cls, steps: pd.Index) -> "Period":
        """Return the period of a run with these steps."""
        if not isinstance(steps, pd.DatetimeIndex) or steps.empty:
            return cls()
        return cls(steps.min(), (steps.max() - steps.min()) / pd.Timedelta(days=1))

    def holds(self, times: pd.Index) -> BoolArray:
        """Return which of these times, in rising order, lie in the period. Step numbers all do."""
        if not isinstance(times, pd.DatetimeIndex):
            return np.ones(len(times), bool)
        wall = times.tz_localize(None)
        start = wall[0] if self.start is None else self.start.tz_localize(None)
        days = (wall - start) / pd.Timedelta(days=1)
        return np.asarray((days >= 0) & (days < (np.inf if self.days is None else self.days)))


class Flaw(NamedTuple):
    """Rows of one fault. They leave their steps without a value, which matters only if a run needs those steps."""

    rows: pd.Series
    """By the row that stands for a spoiled step: the row at fault."""
    text: Callable[[int], str]
    """The fault and its remedy, for a row at fault."""
    column: str = ""


class Dialogue:
    """The answers that hold for one file, and the questions that they leave open.

    A step that lacks an answer asks, and goes on with a guess. So one message can name all the flags that are needed.
    """

    def __init__(self, path: Path, form: FileFormat, others: Sequence[Path] = (), period: Period | None = None) -> None:
        """`others` are all files of the run, for which `form` holds too."""
        self.path = path
        self.period = period or Period()
        self.where = str(path)
        """The file, and its sheet once that is known."""
        self.row_name: Callable[[int], str] = str
        """Where a row of the table stands in the file. The two differ if the file has a row for each day."""
        self.is_alone = all(other == path for other in others)
        has_namesake = any(other != path and other.name == path.name for other in others)
        self._name = str(path) if has_namesake else path.name
        self.own = {
            f.name: getattr(answers, f.name)
            for name, answers in form.files.items()
            if is_named(path, str(name))
            for f in fields(answers)
            if f.name != "files" and getattr(answers, f.name) is not None
        }
        """The answers that name this file."""
        self.form = replace(form, **self.own, files={})
        self.used: set[str] = set()
        """The answers that the file had a use for."""
        self.contradiction = ""
        """How the file contradicts a unit that is given for all files. It matters if no file has a use for that."""
        self.questions: list[str] = []
        self.asked_for: set[str] = set()
        """Answers that the questions ask for, where a later step must know it."""
        self._warnings: list[str] = []

    def insists(self, answer: str) -> bool:
        """Return whether this answer was given, and can be meant for no other file."""
        return getattr(self.form, answer) is not None and (self.is_alone or answer in self.own)

    def flag(self, answer: str, value: object) -> str:
        """Return an answer as a flag. Beside other files it names this one, so that they are not affected."""
        return f"--{answer.replace('_', '-')} {quoted(str(value) if self.is_alone else f'{self._name}={value}')}"

    def own_flag(self, answer: str, value: object) -> str:
        """Return an answer as a flag that names this file."""
        return f"--{answer} {quoted(f'{self._name}={value}')}"

    def either(self, answer: str, *values: object) -> str:
        """Return a flag for each of these values, joined by "or"."""
        return " or ".join(self.flag(answer, value) for value in values)

    def _at(self, row: int | None, column: str) -> str:
        if row is None:
            return ""
        return f", row {self.row_name(row)}" + (f", column {column!r}" if column else "")

    def ask(self, question: str, row: int | None = None, column: str = "", about: str = "") -> None:
        """Keep a question for the error that ends `settled`. `about` is the answer that it asks for."""
        text = f"{self._at(row, column)}: {question}"
        if text not in self.questions:
            self.questions.append(text)
        if about:
            self.asked_for.add(about)

    def warn(self, text: str) -> None:
        """Keep a warning. It is given only if the file is read."""
        self._warnings.append(f"{self.where}: {text}")

    def error(self, text: str, row: int | None = None, column: str = "") -> DataError:
        """Return an error that names the file, the row and the column."""
        return DataError(f"{self.where}{self._at(row, column)}: {text}")

    @contextlib.contextmanager
    def settled(self) -> Iterator[None]:
        """Raise all questions as one error when the block ends, so that nothing guessed leaves it."""
        try:
            yield
        except DataError as error:
            if not self.questions:
                raise
            self.questions.append(str(error).removeprefix(self.where))
        if self.questions:
            first, *others = self.questions
            sentences = [text.lstrip(",: ") for text in others]
            raise DataError(" ".join([self.where + first, *(text[0].upper() + text[1:] for text in sentences)]))
        for text in dict.fromkeys(self._warnings):
            warnings.warn(text, EEMWarning, 4)
