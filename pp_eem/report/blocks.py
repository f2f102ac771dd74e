"""Pieces of HTML, for pages and notebooks. Each function escapes the text that it is given."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import NamedTuple

import pandas as pd


class Alarm(NamedTuple):
    """The text of a cell that is to stand out."""

    text: str


def text(words: object) -> str:
    """Return anything as text that HTML shows as it is."""
    return escape(str(words), quote=False)


def paragraph(words: str, style: str = "") -> str:
    """Return a paragraph with this CSS class; nothing for no words."""
    if not words:
        return ""
    attribute = f' class="{style}"' if style else ""
    return f"<p{attribute}>{text(words)}</p>"


def small(words: str) -> str:
    """Return a paragraph in small print."""
    return paragraph(words, "small")


def strong(words: str) -> str:
    """Return a paragraph in bold."""
    return f"<p><b>{text(words)}</b></p>"


def led_by(label: str, words: str, style: str) -> str:
    """Return a paragraph of this CSS class that begins with a bold label and a colon; nothing for no words."""
    if not words:
        return ""
    return f'<p class="{style}"><b>{text(label)}:</b> {text(words)}</p>'


def bullets(sentences: Iterable[str]) -> str:
    """Return a list; nothing for no sentences."""
    items = "".join(f"<li>{text(sentence)}</li>" for sentence in sentences)
    return f"<ul>{items}</ul>" if items else ""


def terms(meanings: Mapping[str, str]) -> str:
    """Return each term beside its meaning. One without a meaning is left out."""
    items = "".join(f"<dt>{text(term)}</dt><dd>{text(meaning)}</dd>" for term, meaning in meanings.items() if meaning)
    return f"<dl>{items}</dl>" if items else ""


def table(header: Sequence[object], rows: Iterable[Iterable[object]]) -> str:
    """Return a table, which scrolls sideways if it is too wide."""
    head = "".join(f"<th>{text(word)}</th>" for word in header)
    body = "".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in rows)
    return scrolling(f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>")


def scrolling(content: str) -> str:
    """Return HTML in a box that scrolls sideways if it is too wide."""
    return f'<div class="scroll" style="overflow-x:auto">{content}</div>'


def _cell(value: object) -> str:
    if isinstance(value, Alarm):
        return f'<td class="bad">{text(value.text)}</td>'
    return f"<td>{text(value)}</td>"


def brief(figures: pd.DataFrame) -> str:
    """Return an `Answer.table`; nothing if it is empty."""
    if figures.empty:
        return ""
    header = [f"{quantity} ({unit})" if unit else quantity for quantity, unit in figures.columns]
    return f'<div class="brief">{table(["", *header], figures.itertuples(name=None))}</div>'


def folded(heading: str, content: str, is_open: bool = False) -> str:
    """Return HTML that a click on the heading shows or hides."""
    tag = "<details open>" if is_open else "<details>"
    return f"{tag}<summary>{text(heading)}</summary>{content}</details>"
