"""Time zones, as stamps, headers and titles name them."""

import datetime
import re
from typing import NamedTuple

import pandas as pd

ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)
"""Between them they have the usual dates and hours of clock changes."""

_REGIONS = (  # the names of standard and summer time, the hours ahead of UTC in winter, and a place that keeps them
    ("CET", "CEST", 1, "Europe/Berlin"),
    ("MEZ", "MESZ", 1, "Europe/Berlin"),
    ("EET", "EEST", 2, "Europe/Helsinki"),
    ("WET", "WEST", 0, "Europe/Lisbon"),
    ("GMT", "BST", 0, "Europe/London"),
    ("EST", "EDT", -5, "America/New_York"),
    ("CST", "CDT", -6, "America/Chicago"),
    ("MST", "MDT", -7, "America/Denver"),
    ("PST", "PDT", -8, "America/Los_Angeles"),
    ("AEST", "AEDT", 10, "Australia/Sydney"),
    ("NZST", "NZDT", 12, "Pacific/Auckland"),
)
_HOURS = {"Z": 0, "UTC": 0} | {row[summer]: row[2] + summer for row in _REGIONS for summer in (0, 1)}
_SIGNED = r"([-+\u2212])(\d\d?)(?::?(\d\d))?"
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
    """`GMT+0200` is two hours ahead of UTC, although dateutil and POSIX read it as behind."""
    if not (signed := re.search(_SIGNED, text)):
        return datetime.timedelta(hours=float(_HOURS[text]))
    return datetime.timedelta(hours=int(signed[2]), minutes=int(signed[3] or 0)) * (1 if signed[1] == "+" else -1)


def zone_in(text: str) -> Zone | None:
    for place in re.findall(_PLACE, text):
        try:
            return Zone(str(pd.Timestamp("2020-01-01", tz=place).tz))
        except (LookupError, ValueError):
            continue
    text = re.sub(r"(?i)(?<![a-z])utc|utc$", " UTC", text)
    words = set(re.findall(r"(?<![A-Z])[A-Z]{3,4}(?![A-Za-z])", text))
    words |= {word.upper() for word in re.findall(r"(?i)(?<![a-z])(?:ces?t|mes?z|gmt|ees?t)(?![a-z])", text)}
    for _, summer, _, region in _REGIONS:
        if summer in words:
            return Zone(region)
    signed = re.search(rf"(?:UTC|GMT) ?{_SIGNED}", text.upper())
    if signed and int(signed[2]) < 15:
        return Zone(fixed=datetime.timezone(offset_of(signed[0])))
    if words & {"UTC", "GMT"}:
        return UTC
    for winter, _, hours, region in _REGIONS:
        if winter in words:
            fixed = datetime.timezone(datetime.timedelta(hours=hours))
            if re.search(r"(?i)standard|winter|normalzeit|no dst|without|ohne", text):
                return Zone(fixed=fixed)
            # Europe's power markets write CET for the time on the wall, as the tz database does.
            return Zone(region, fixed, prefers_region=winter in ("CET", "EET", "WET"))
    return None
