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
"""A message lists at most so many columns."""
_SIMBENCH_TYPE = re.compile(r"(?:PV|WP|BM|Hydro|[lmh]v_[a-z]+)\d+|\S+_[pq]load|Storage_\w+")


class Pick(NamedTuple):
    """A column that is taken, and the element or price (`label`) that it is for."""

    column: Column
    label: Hashable
    is_named: bool = False
    """The header itself gives the label, as in the files of our own format."""


class Content:
    """What a file is read for. This one is a single series; profiles and prices refine it."""

    noun = "series"
    lone_label: Hashable | None = "value"
    """Of a file's only column, where that needs no answer."""
    takes_elements = False
    """Whether `--element` has a meaning."""
    must_name_all = False
    """Whether a column that names nothing, beside some that do, is more likely mistyped than meant to be left out."""
    unit_choices: tuple[str, ...] = ()
    """What a message offers for `--unit`."""

    def __init__(self, dimensions: tuple[str, ...] = ()) -> None:
        self.dimensions = dimensions
        """Of the units that can serve, the proper one first. Empty if units do not matter."""

    def is_name(self, text: str) -> bool:
        """Return whether this is the name of an element."""
        return False

    def may_be_garbled(self, text: str) -> bool:
        """Return whether this is the name of an element, but for its letters outside ASCII."""
        return False

    def label_of(self, column: Column, dialogue: Dialogue) -> Hashable | None:
        """Return the element or price that a column's header names, if any."""
        return None

    def labels_for(self, word: str, dialogue: Dialogue) -> list[Hashable]:
        """Return the elements or the price that a word of `--element` names."""
        return [self.lone_label]

    def examples(self) -> str:
        """Return some words that `--element` takes, for a message."""
        return ""

    def recognised(self, columns: list[Column]) -> list[Column] | None:
        """Return the columns whose headers name this content, or None if any column may hold it."""
        return None

    def as_wanted(self, unit: Unit) -> Unit:
        """Return what a unit means for this content."""
        return unit

    def unit_of(self, column: Column, stated: Unit | None) -> Unit | None:
        """Return a column's unit, from the stated one and all else that the header says."""
        return stated

    def takes_shape(self, dialogue: Dialogue) -> bool:
        """Return whether `--shape` is meant for this file."""
        return False

    def settle(
        self, pick: Pick, values: FloatArray, unit: Unit | None, rows: Sequence[int], dialogue: Dialogue
    ) -> FloatArray:
        """Check a column's values, and return them as a run takes them. They are converted, if there is a unit."""
        return values

    def describe(self, labels: Sequence[Hashable]) -> str:
        """Return what was read for these labels, in words."""
        return self.noun

    def base_unit(self, currency: str) -> str:
        """Return the unit of the values that were read, such as MW."""
        return ""


def choose(columns: list[Column], content: Content, dialogue: Dialogue) -> list[Pick]:
    """Return the columns to take. It looks at no value, so that a wrong header is refused at once."""
    ignored = _find(columns, "ignore", dialogue)
    columns = [column for column in columns if column not in ignored]
    chosen = _find(columns, "column", dialogue)
    named = []
    if not dialogue.insists("element"):
        for column in chosen or [c for c in columns if c.role != "element"]:
            label = content.label_of(column, dialogue)
            if label is not None:
                named.append(Pick(column, label, is_named=True))
    if named and not chosen:
        return _beside_others(named, columns, content, dialogue)
    if named and len(named) == len(chosen):
        return named if _are_terms(chosen, dialogue) else _once(named, content, dialogue)
    return _by_answers(columns, chosen, content, dialogue)


def _are_terms(chosen: list[Column], dialogue: Dialogue) -> bool:
    """Return whether these columns may be added up: the user named each of them, and for this file."""
    return dialogue.insists("column") and len(set(chosen)) == len(chosen) == len(names(dialogue.form.column))


def _by_answers(columns: list[Column], chosen: list[Column], content: Content, dialogue: Dialogue) -> list[Pick]:
    """Pick among columns whose headers name no element. Ask for `--column` and `--element` where they are needed."""
    recognised = chosen or content.recognised(columns)
    candidates = recognised or _candidates(columns, content)
    if not candidates:
        raise dialogue.error("it has times but no column of values. Add one.")
    if recognised == []:
        raise dialogue.error(
            f"no column is named as {content.noun}: it has {_titles(candidates, columns)}. "
            f"Only if one of them is that, take it with {dialogue.flag('column', 'NAME')}."
        )
    elements = names(dialogue.form.element) if content.takes_elements else ()
    is_open = len(candidates) > 1 and not chosen
    if content.lone_label is None and not elements:
        dialogue.ask(_why_unnamed(columns, [] if is_open else candidates, content, dialogue))
    if is_open:
        question = (
            f"it has several columns: {_titles(candidates, columns)}. Choose one with "
            f"{dialogue.flag('column', 'NAME')}; a part of the name is enough."
        )
        if content.takes_elements:
            question += " Repeat the flag to add up several."
        if any(column.rows for column in candidates):
            question += f" Or keep only the rows that hold some word with {dialogue.flag('rows', 'WORD')}."
        dialogue.ask(question, about="column")
        candidates = candidates[:1]
        elements = elements[:1]
    if elements:
        return _paired(candidates, elements, content, dialogue)
    if content.lone_label is None or len(candidates) > 1:
        dialogue.ask(
            f"say which {content.noun} {'it' if len(candidates) == 1 else 'each column'} belongs to with "
            f"{dialogue.flag('element', 'NAME')} (such as {content.examples()})."
        )
    return [Pick(candidates[0], content.lone_label)]


def _paired(columns: list[Column], elements: Sequence[str], content: Content, dialogue: Dialogue) -> list[Pick]:
    """Pair the columns with the words of `--element`, in their order. One of either may serve all."""
    dialogue.used.add("element")
    may_add = len(columns) > 1 and _are_terms(columns, dialogue)
    if len(columns) == 1:
        columns = columns * len(elements)
    elif len(elements) == 1 and may_add:
        elements = [*elements] * len(columns)
    if len(columns) != len(elements):
        raise dialogue.error(
            f"--column fits {_titles(columns, columns)}. Give one --element for each, in the same order. To add them "
            f"up, name each with {dialogue.flag('column', 'NAME')}."
        )
    pairs = zip(columns, elements, strict=True)
    picks = [Pick(column, label) for column, word in pairs for label in content.labels_for(word, dialogue)]
    return picks if may_add else _once(picks, content, dialogue)


def _fits(column: Column, content: Content) -> bool:
    return column.unit is not None and column.unit.dimension in content.dimensions[:1]


def _candidates(columns: list[Column], content: Content) -> list[Column]:
    """Return the best sort that there is: values in the proper unit, then any values, then anything."""
    values = [c for c in columns if c.role == "value"]
    empty = [c for c in columns if c.role == "empty"]
    counters = [c for c in columns if c.role == "counter"]
    sorts = (
        [c for c in values if _fits(c, content)],
        [c for c in empty if _fits(c, content)],
        values,
        empty,
        counters,
        [c for c in columns if c.role == "other" and not c.name.startswith("#")],
    )
    return next(filter(None, sorts), [])


class _Doubts(NamedTuple):
    """What speaks against a column. The first weighs most."""

    holds_no_values: bool
    has_other_unit: bool
    lacks_unit: bool


def _doubts(column: Column, content: Content) -> _Doubts:
    return _Doubts(
        holds_no_values=column.role != "value",
        has_other_unit=bool(column.unit and content.dimensions and not _fits(column, content)),
        lacks_unit=not column.unit and bool(column.key),
    )


def _beside_others(named: list[Pick], columns: list[Column], content: Content, dialogue: Dialogue) -> list[Pick]:
    """Of each element's columns, such as its kW and its kvar, keep the one that fits. Ask about unknown columns."""
    least: dict[Hashable, _Doubts] = {}
    for pick in named:
        doubts = _doubts(pick.column, content)
        least[pick.label] = min(doubts, least.get(pick.label, doubts))
    picks = [pick for pick in named if _doubts(pick.column, content) == least[pick.label]]
    known = {pick.column for pick in named}
    unknown = [c for c in columns if c not in known and c.role == "value" and not _doubts(c, content).has_other_unit]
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
            f"Take one with {dialogue.flag('column', 'NAME')}, or repeat that flag to add them up, or leave one out "
            f"with {dialogue.flag('ignore', 'NAME')}."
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
    """List the titles of some columns. A title that several share gets its place."""
    counts = Counter(column.title for column in columns)
    titles = [f"{c.title!r} (#{c.position + 1})" if counts[c.title] > 1 else repr(c.title) for c in shown]
    return listed(titles, _SHOWN)


def _matching(columns: list[Column], word: str, takes_parts: bool) -> list[Column]:
    """Return the columns that a folded word names: in full, by place, by whole words, or by parts of words."""
    values = [c for c in columns if c.role == "value"]
    counters = [c for c in columns if c.role == "counter"]
    whole_words = [re.compile(rf"(?<![^\W_]){re.escape(part)}(?![^\W_])") for part in word.split()]
    sorts = (
        [c for c in columns if word in (folded(c.title), f"#{c.position + 1}")],
        [c for c in values if c.key and word in (folded(c.key), folded(c.name))],
        [c for c in columns if word == folded(without_unit(c.title))],
        [c for c in values if all(part.search(folded(f"{c.key} {c.name}")) for part in whole_words)],
        [c for c in values if takes_parts and all(part in folded(f"{c.key} {c.name}") for part in word.split())],
        [c for c in counters if all(part.search(folded(f"{c.key} {c.name}")) for part in whole_words)],
    )
    return next(filter(None, sorts), [])


def _find(columns: list[Column], answer: str, dialogue: Dialogue) -> list[Column]:
    """Return the columns that the answer "column" or "ignore" names."""
    found = []
    for word in map(folded, names(getattr(dialogue.form, answer))):
        takes_parts = not word.isdecimal() and (dialogue.insists(answer) or len(word) > 2)
        matches = _matching(columns, word, takes_parts)
        has_several_of_one_element = len({c.key for c in matches}) < len(matches)
        if answer == "column" and has_several_of_one_element:
            example = matches[0].title if matches[0].key else f"#{matches[0].position + 1}"
            raise dialogue.error(
                f"{word!r} fits the columns {_titles(matches, columns)}. Give more of the name, or the place, as in "
                f"{dialogue.flag('column', example)}."
            )
        if not matches and dialogue.insists(answer):
            values = [c for c in columns if c.role == "value"]
            raise dialogue.error(f"no column fits --{answer} {word!r}. It has {_titles(values or columns, columns)}.")
        found += matches
    if found:
        dialogue.used.add(answer)
    return found
