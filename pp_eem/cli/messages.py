"""Messages in the words of the command line."""

import contextlib
import difflib
import re
import sys
from collections.abc import Iterable, Iterator, Mapping

_ALIASES = {"grid": "--grid-price", "feed_in": "--feed-in-price", "scheme": "--schemes"}
"""Keywords whose flag has another name, unless the command has one of the same name."""
_VALUE = r"""
    '[^']*' | "[^"]*"                               # a text
    | \([^()]*\) | \[[^\[\]]*\]                     # a tuple or a list
    | Timedelta\('[^']*'\)
    | [-+]?\w+ (?:\.\w+)* (?:(?<=e)[-+]\d+)?        # a word or a number
    | \.\.\.
"""
_KEYWORD = re.compile(
    rf"""
    ^.*\S[ ][ ]+\S.*$                               # a row of a table, which is matched only to be passed over
    | (?<!\w)'[^']*'(?!\w)                          # likewise a quoted name
    | (?<![\w./\\=-]) (?P<keyword>[a-z][a-z\d_]*)   # a word that is no part of a path, a column or a flag
      (?: (?P<sign>=)(?P<value>{_VALUE})? | (?![\w/\\=]|\.\w) )
    """,
    re.MULTILINE | re.VERBOSE,
)
_SERIES = r"(?:, as a number|,) or (?:give )?a Series (?:of them )?by (?:time step|\w+)"
"""Advice that no flag can follow."""
_CALL = r"\b(?:Costs|Limits|Meters|Prices|Thermal)\((?P<flags>--[^()]*)\)"
"""A call whose keywords have become flags."""


def with_flags(message: str, flags: Iterable[str]) -> str:
    """Write `q_max=33` as `--q-max 33`. Paths, quoted names, tables and the net's columns stay as they are."""
    flag_of = {flag.removeprefix("--").replace("-", "_"): flag for flag in flags}
    if "--like" in flag_of.values():  # `--shape` is about files
        flag_of["shape"] = "--like"
    for keyword, flag in _ALIASES.items():
        if flag in flag_of.values():
            flag_of.setdefault(keyword, flag)
    message = _KEYWORD.sub(lambda match: _as_flag(match, flag_of), message)
    message = re.sub(_SERIES, "", message)
    return re.sub(_CALL, lambda call: call["flags"].replace(", --", " --"), message)


def _as_flag(match: re.Match[str], flag_of: Mapping[str, str]) -> str:
    keyword = match["keyword"]
    if keyword not in flag_of:
        return match.group()
    is_plain_word = keyword.isalpha() or keyword in _ALIASES
    if is_plain_word and not match["sign"]:  # such as "window" in a sentence
        return match.group()
    if match["value"] in (None, "True"):
        return flag_of[keyword]
    without_brackets = re.sub(r"^Timedelta|[\[\]()]|,(?= |\))", "", match["value"])
    words = without_brackets.strip("'\"")
    return f"{flag_of[keyword]} {words}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of a sentence about a mistyped word: a full stop, and a question if a known word is close."""
    word = word.split("=")[0].replace("_", "-")
    known = list(known)
    completions = [name for name in known if len(word) > 3 and name.startswith(word)]
    close = completions or difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.7)
    if not close:
        return "."
    return f". Did you mean {' or '.join(close[:3])}?"


@contextlib.contextmanager
def waiting(words: str) -> Iterator[None]:
    """On a terminal, show these words during something that takes seconds, and then wipe them."""
    if not sys.stderr.isatty():
        yield
        return
    line = f"{words} ..."
    print(line, end="\r", file=sys.stderr, flush=True)
    try:
        yield
    finally:
        print(" " * len(line), end="\r", file=sys.stderr, flush=True)
