"""Which columns to take, and what each of them stands for."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from pp_eem.common.arrays import FloatArray
from pp_eem.data.files.cells import folded
from pp_eem.data.files.form import Dialogue, names
from pp_eem.data.files.roles import Column
from pp_eem.data.files.units import Unit, without_unit
from pp_eem.errors import listed

_SHOWN = 24
_SIMBENCH_TYPE = re.compile(r"(?:PV|WP|BM|Hydro|[lmh]v_[a-z]+)\d+|\S+_[pq]load|Storage_\w+")


class Pick(NamedTuple):
    column: Column
    label: Hashable
    is_named: bool = False
    """The header itself gives the label, as in the files of our own format."""


class Content:
    """What a file is read for. This one is a single series; profiles and prices refine it."""

    noun = "series"
    lone_label: Hashable | None = "value"
    """Of a file's only column, where that needs no answer."""
    must_name_all = False
    """Whether a column that names nothing, beside some that do, is more likely mistyped than meant to be left out."""
    unit_choices: tuple[str, ...] = ()

    def __init__(self, dimensions: tuple[str, ...] = ()) -> None:
        self.dimensions = dimensions
        """Of the units that can serve, the proper one first. Empty if units do not matter."""

    def is_name(self, text: str) -> bool:
        return False

    def may_be_garbled(self, text: str) -> bool:
        return False

    def label_of(self, column: Column, dialogue: Dialogue) -> Hashable | None:
        return None

    def labels_for(self, word: str, dialogue: Dialogue) -> list[Hashable]:
        return [self.lone_label]

    def examples(self) -> str:
        return ""

    def recognised(self, columns: list[Column]) -> list[Column] | None:
        """Those whose headers say that they hold this content. None if any column may hold it."""
        return None

    def as_wanted(self, unit: Unit) -> Unit:
        return unit

    def unit_of(self, column: Column, stated: Unit | None) -> Unit | None:
        """What the stated unit means for this content, with all else that the header says."""
        return stated

    def takes_shape(self, dialogue: Dialogue) -> bool:
        return False

    def settle(
        self, pick: Pick, values: FloatArray, unit: Unit | None, rows: Sequence[int], dialogue: Dialogue
    ) -> FloatArray:
        """The last word on a column's values. They are converted already, unless the unit is None."""
        return values

    def describe(self, labels: Sequence[Hashable]) -> str:
        return self.noun

    def base_unit(self, currency: str) -> str:
        return ""


def choose(columns: list[Column], content: Content, dialogue: Dialogue) -> list[Pick]:
    """It looks at no value, so that a wrong header is refused at once."""
    if ignored := _find(columns, "ignore", dialogue):
        columns = [column for column in columns if column not in ignored]
    chosen = _find(columns, "column", dialogue)
    pool = chosen or [c for c in columns if c.role != "element"]
    labels = {} if dialogue.insists("element") else {c: content.label_of(c, dialogue) for c in pool}
    named = [Pick(c, label, True) for c, label in labels.items() if label is not None]
    if named and not chosen:
        return _beside_others(named, columns, content, dialogue)
    if named and len(named) == len(chosen):
        return _once(named, content, dialogue)

    recognised = chosen or content.recognised(columns)
    candidates = recognised or _candidates(columns, content)
    if not candidates:
        raise dialogue.error("it has times but no column of values. Add one.")
    if recognised == []:
        raise dialogue.error(
            f"no column is named as {content.noun}: it has {_titles(candidates, columns)}. "
            f"Only if one of them is that, take it with {dialogue.flag('column', 'NAME')}."
        )
    elements = names(dialogue.form.element) if content.lone_label != "value" else ()
    is_open = len(candidates) > 1 and not chosen
    if content.lone_label is None and not elements:
        dialogue.ask(_why_unnamed(columns, [] if is_open else candidates, content, dialogue))
    if is_open:
        dialogue.ask(
            f"it has several columns: {_titles(candidates, columns)}. "
            f"Choose one with {dialogue.flag('column', 'NAME')}; a part of the name is enough."
        )
        candidates, elements = candidates[:1], elements[:1]
    if elements:
        dialogue.used.add("element")
        if len(candidates) not in (1, len(elements)):
            raise dialogue.error("give one --element for each --column, in the same order, or one column for all.")
        pairs = zip(candidates * len(elements), elements, strict=False)
        picks = [Pick(column, label) for column, word in pairs for label in content.labels_for(word, dialogue)]
        return _once(picks, content, dialogue)
    if content.lone_label is None or len(candidates) > 1:
        dialogue.ask(
            f"say which {content.noun} {'it' if len(candidates) == 1 else 'each column'} belongs to with "
            f"{dialogue.flag('element', 'NAME')} (such as {content.examples()})."
        )
    return [Pick(candidates[0], content.lone_label)]


def _fits(column: Column, content: Content) -> bool:
    return column.unit is not None and column.unit.dimension in content.dimensions[:1]


def _candidates(columns: list[Column], content: Content) -> list[Column]:
    """The best sort that there is: values in the proper unit, then any values, then anything."""
    values, empty, counters = ([c for c in columns if c.role == role] for role in ("value", "empty", "counter"))
    sorts = (
        [c for c in values if _fits(c, content)],
        [c for c in empty if _fits(c, content)],
        values,
        empty,
        counters,
        [c for c in columns if c.role == "other" and not c.name.startswith("#")],
    )
    return next(filter(None, sorts), [])


def _beside_others(named: list[Pick], columns: list[Column], content: Content, dialogue: Dialogue) -> list[Pick]:
    """Of an element's columns, such as its kW and its kvar, the one that fits."""

    def rank(column: Column) -> tuple[bool, bool, bool]:
        return (
            column.role != "value",
            bool(column.unit and content.dimensions and not _fits(column, content)),
            not column.unit and bool(column.key),
        )

    best: dict[Hashable, tuple[bool, bool, bool]] = {}
    for pick in named:
        best[pick.label] = min(rank(pick.column), best.get(pick.label, (True, True, True)))
    picks = [pick for pick in named if rank(pick.column) == best[pick.label]]
    known = {pick.column for pick in named}
    unknown = [c for c in columns if c not in known and c.role == "value" and not rank(c)[1]]
    if unknown and content.must_name_all:
        dialogue.ask(
            f"{_why_unnamed(columns, unknown, content, dialogue)} Correct the name, or leave the column out with "
            f"{dialogue.flag('ignore', unknown[0].title)}, or take only some with {dialogue.flag('column', 'NAME')}."
        )
    return _once(picks, content, dialogue)


def _once(picks: list[Pick], content: Content, dialogue: Dialogue) -> list[Pick]:
    label, count = Counter(pick.label for pick in picks).most_common(1)[0]
    if count > 1:
        twice = [pick.column for pick in picks if pick.label == label]
        dialogue.ask(
            f"there is more than one column for {content.noun} {label}: {_titles(twice, twice)}. "
            f"Take one with {dialogue.flag('column', 'NAME')}, or leave one out with {dialogue.flag('ignore', 'NAME')}."
        )
        return picks[:1]
    return picks


def _why_unnamed(columns: list[Column], unknown: list[Column], content: Content, dialogue: Dialogue) -> str:
    values = [c for c in columns if c.role == "value"]
    first = (unknown or values or columns)[0]
    if first.title == f"#{first.position + 1}":
        return f"column {first.position + 1} has no header, or the header row is missing."
    text = f"{first.title!r} is" if unknown else "the headers are"
    text += f" neither the name nor the index of any {content.noun}"
    if len(unknown) > 1:
        text += f", nor are {_titles(unknown[1:], columns)}"
    elif len(values) > 1 and _candidates(columns, content) == unknown:
        text += f" (its unit fits better than that of {_titles([c for c in values if c != first], columns)})"
    if any(content.may_be_garbled(c.title) for c in (unknown or values)[:_SHOWN]):
        text += f"; if the letters look wrong, give the file's {dialogue.flag('encoding', 'NAME')}"
    if values and all(_SIMBENCH_TYPE.fullmatch(c.name) for c in values):
        text += (
            ". They look like SimBench's profile types, which are shares of the stored power: give SimBench's whole "
            f"folder as the net, or add {dialogue.flag('shape', 1)}"
        )
    return f"{text}."


def _titles(shown: list[Column], columns: list[Column]) -> str:
    """A title that several columns share gets its place."""
    counts = Counter(column.title for column in columns)
    return listed((repr(c.title) + (f" (#{c.position + 1})" if counts[c.title] > 1 else "") for c in shown), _SHOWN)


def _find(columns: list[Column], answer: str, dialogue: Dialogue) -> list[Column]:
    """The columns that an answer names: in full, by place, or by words of their titles."""
    found = []
    for word in map(folded, names(getattr(dialogue.form, answer))):
        parts = [re.compile(rf"(?<![^\W_]){re.escape(part)}(?![^\W_])") for part in word.split()]
        values = [c for c in columns if c.role == "value"]
        takes_parts = not word.isdecimal() and (dialogue.insists(answer) or len(word) > 2)
        sorts = (
            [c for c in columns if word in (folded(c.title), f"#{c.position + 1}")],
            [c for c in columns if c.key and c.role == "value" and word in (folded(c.key), folded(c.name))],
            [c for c in columns if word == folded(without_unit(c.title))],
            [c for c in values if all(part.search(folded(f"{c.key} {c.name}")) for part in parts)],
            [c for c in values if takes_parts and all(part in folded(f"{c.key} {c.name}") for part in word.split())],
        )
        matches = next(filter(None, sorts), [])
        if len(matches) > 1 and answer == "column" and len({c.key for c in matches}) < len(matches):
            raise dialogue.error(
                f"{word!r} fits the columns {_titles(matches, columns)}. Give more of the name, or the place, as in "
                f"{dialogue.flag('column', f'#{matches[0].position + 1}' if not matches[0].key else matches[0].title)}."
            )
        if not matches and dialogue.insists(answer):
            raise dialogue.error(f"no column fits --{answer} {word!r}. It has {_titles(values or columns, columns)}.")
        found += matches
    if found:
        dialogue.used.add(answer)
    return found
