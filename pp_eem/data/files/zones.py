"""Time zones, as stamps, headers and titles name them."""

import datetime
import re
from typing import NamedTuple

import pandas as pd

REGIONS = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)
"""Between them they have the usual dates and hours of clock changes."""


class _ShortNames(NamedTuple):
    """The short names of a zone's standard time and summer time."""

    winter: str
    summer: str
    hours: int
    """Ahead of UTC, in winter."""
    region: str
    """A place that keeps them."""


_SHORT_NAMES = (
    _ShortNames("CET", "CEST", 1, "Europe/Berlin"),
    _ShortNames("MEZ", "MESZ", 1, "Europe/Berlin"),
    _ShortNames("EET", "EEST", 2, "Europe/Helsinki"),
    _ShortNames("WET", "WEST", 0, "Europe/Lisbon"),
    _ShortNames("GMT", "BST", 0, "Europe/London"),
    _ShortNames("EST", "EDT", -5, "America/New_York"),
    _ShortNames("CST", "CDT", -6, "America/Chicago"),
    _ShortNames("MST", "MDT", -7, "America/Denver"),
    _ShortNames("PST", "PDT", -8, "America/Los_Angeles"),
    _ShortNames("AEST", "AEDT", 10, "Australia/Sydney"),
    _ShortNames("NZST", "NZDT", 12, "Pacific/Auckland"),
)
_HOURS = {
    "Z": 0,
    "UTC": 0,
    **{names.winter: names.hours for names in _SHORT_NAMES},
    **{names.summer: names.hours + 1 for names in _SHORT_NAMES},
}
_SIGNED = r"(?P<sign>[-+\u2212])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?"
OFFSET = r"(?:(?:UTC|GMT) ?)?[-+\u2212]\d\d?(?::?\d\d)?|" + "|".join(map(str, _HOURS))
"""What may follow a time of day."""
_PLACE = r"\b(?:Europe|America|Asia|Africa|Australia|Pacific|Atlantic|Indian|US)/[A-Z][\w/]+"


class Zone(NamedTuple):
    """What a file's words may mean."""

    region: str | None = None
    """A place, with its clock changes."""
    fixed: datetime.timezone | None = None
    prefers_region: bool = False
    """Where both fit the times."""


UTC = Zone(fixed=datetime.timezone.utc)


def offset_of(text: str) -> datetime.timedelta:
    """Return how far a zone is ahead of UTC. `GMT+0200` is ahead, although dateutil and POSIX read it as behind."""
    signed = re.search(_SIGNED, text)
    if not signed:
        return datetime.timedelta(hours=_HOURS[text])
    offset = datetime.timedelta(hours=int(signed["hours"]), minutes=int(signed["minutes"] or 0))
    return offset if signed["sign"] == "+" else -offset


def zone_in(text: str) -> Zone | None:
    """Return the zone that a header or a note names, if any."""
    for place in re.findall(_PLACE, text):
        try:
            return Zone(str(pd.Timestamp("2020-01-01", tz=place).tz))
        except (LookupError, ValueError):
            continue
    text = re.sub(r"(?i)(?<![a-z])utc|utc$", " UTC", text)
    words = set(re.findall(r"(?<![A-Z])[A-Z]{3,4}(?![A-Za-z])", text))
    words |= {word.upper() for word in re.findall(r"(?i)(?<![a-z])(?:ces?t|mes?z|gmt|ees?t)(?![a-z])", text)}
    for names in _SHORT_NAMES:
        if names.summer in words:
            return Zone(names.region)
    signed = re.search(rf"(?:UTC|GMT) ?{_SIGNED}", text.upper())
    if signed and int(signed["hours"]) < 15:
        return Zone(fixed=datetime.timezone(offset_of(signed[0])))
    if words & {"UTC", "GMT"}:
        return UTC
    for names in _SHORT_NAMES:
        if names.winter in words:
            fixed = datetime.timezone(datetime.timedelta(hours=names.hours))
            if re.search(r"(?i)standard|winter|normalzeit|no dst|without|ohne", text):
                return Zone(fixed=fixed)
            # Europe's power markets write CET for the time on the wall, as the tz database does.
            return Zone(names.region, fixed, prefers_region=names.winter in ("CET", "EET", "WET"))
    return None
