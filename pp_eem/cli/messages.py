"""Messages in the words of the command line."""

import difflib
import re
from argparse import ArgumentParser
from collections.abc import Iterable

_ALIASES = {"grid": "--grid-price", "feed_in": "--feed-in-price", "scheme": "--schemes"}
"""Keywords whose flag has another name, unless the command has one of the same name."""
_VALUE = r"""'[^']*'|"[^"]*"|\([^()]*\)|\[[^\[\]]*\]|Timedelta\('[^']*'\)|[-+]?\w+(?:\.\w+)*(?:(?<=e)[-+]\d+)?|\.\.\."""
_SERIES = r"(?:, as a number|,) or (?:give )?a Series (?:of them )?by (?:time step|\w+)"
"""Advice that no flag can follow."""
_TABLE_ROW = r"^.*\S  +\S.*$"


def flags_of(parser: ArgumentParser) -> list[str]:
    return re.findall(r"(?<![\w-])--[a-z][\w-]*", parser.format_usage())


def with_flags(message: str, flags: Iterable[str]) -> str:
    """`q_max=33` as `--q-max 33`. Paths, quoted names, tables and the net's columns stay as they are."""
    by_keyword = {flag[2:].replace("-", "_"): flag for flag in flags}
    by_keyword = {**{word: flag for word, flag in _ALIASES.items() if flag in by_keyword.values()}, **by_keyword}

    def replaced(match: re.Match[str]) -> str:
        keyword, value = match["keyword"], match["value"]
        # Without an equals sign, a plain word such as "window" is prose.
        if keyword not in by_keyword or (not match["sign"] and (keyword.isalpha() or keyword in _ALIASES)):
            return match[0]
        if value in (None, "True"):
            return by_keyword[keyword]
        words = re.sub(r"^Timedelta|[\[\]()]|,(?= |\))", "", value).strip("'\"")
        return f"{by_keyword[keyword]} {words}"

    keyword = rf"(?<![\w./\\=-])(?P<keyword>[a-z][a-z\d_]*)(?:(?P<sign>=)(?P<value>{_VALUE})?|(?![\w/\\=]|\.\w))"
    message = re.sub(rf"(?m){_TABLE_ROW}|(?<!\w)'[^']*'(?!\w)|{keyword}", replaced, message)
    message = re.sub(_SERIES, "", message)
    return re.sub(r"\b(?:Limits|Prices|Thermal)\((--[^()]*)\)", lambda call: call[1].replace(", --", " --"), message)


def suggestion(word: str, known: Iterable[str]) -> str:
    """For the end of a sentence."""
    word, known = word.split("=")[0].replace("_", "-"), list(known)
    begun = [name for name in known if len(word) > 3 and name.startswith(word)]
    close = begun or difflib.get_close_matches(word.lower(), known, 1, 0.7)
    return f". Did you mean {' or '.join(close[:3])}?" if close else "."
