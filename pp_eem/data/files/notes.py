"""What a file says in its titles, comments and legend."""

import datetime
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from pp_eem.data.files.cells import DATE
from pp_eem.data.files.units import Unit, header_unit, units_in, whole_unit
from pp_eem.data.files.zones import UTC, Zone, zone_in

_ENDS = re.compile(
    r"(?i)\bends? of (?:the |each )?(?:\S+ )?(?:interval|period|slot|step|hour)|(?:interval|period|hour)[ _-]end"
    r"|intervallende|periodenende|ende (?:des|der) \w*(?:intervall|periode|viertelstunde)"
    r"|(?:stamps?|stempel)\W+(?:\w+ )?ende?\b"
)
_TIME_TALK = re.compile(r"(?i)time|zeit|stamp|\btz\b|clock|utc|gmt|\b(?:ces?t|mes?z)\b|[a-z]/[a-z]")


def _may_give_zone(text: str) -> bool:
    """Return whether a text is about the table's times. WEST may be a feeder, or the zone of the export."""
    is_moment = len(re.findall(r"(?<![-+\d])\d\d?:\d\d(?::\d\d)?", text)) == 1 and "zone" not in text.lower()
    return bool(_TIME_TALK.search(text)) and not is_moment


class Habit(NamedTuple):
    """What a publisher documents, but does not write into its files."""

    sign: str
    """A pattern in the notes or the header that shows the publisher."""
    zone: Zone | None = None
    is_sampled: bool = False
    """The stamp is a moment inside its step."""
    unit: str = ""


HABITS = (
    Habit(r"\bPVGIS\b", zone=UTC, is_sampled=True),
    Habit(r"\bNSRDB\b", is_sampled=True),
    Habit(r"\b(?:Spot|DayAhead)Price(?:DKK|EUR)\b", unit="money/MWh"),  # Energinet
    Habit(r"\bMESS_DATUM\b", zone=UTC),  # Deutscher Wetterdienst
)


class Notes:
    """The lines of text around a table, and the habit of its publisher."""

    def __init__(self, lines: list[str], header: list[str]) -> None:
        self.lines = lines
        self.text = "\n".join(lines)
        everything = "\n".join([*lines, *header])
        self.habit = next((habit for habit in HABITS if re.search(habit.sign, everything)), Habit(""))

    def about(self, name: str) -> list[str]:
        """Return the entries of a legend for this column, as in `P: PV power (W)` or `time in UTC`."""
        if not name or name not in self.text:
            return []
        return re.findall(rf"(?<![\w(]){re.escape(name)}\"?(?: ?[:=]| in | is )\s*\"?([^,;\t\n\"]*)", self.text)

    def unit_of(self, name: str) -> Unit | None:
        """Return the unit that a legend gives for this column."""
        return next(filter(None, (whole_unit(entry) or header_unit(entry) for entry in self.about(name))), None)

    def units(self, dimension: str) -> tuple[list[Unit], list[Unit]]:
        """Return the units that are stated for the table, and those that only come with a number, such as a total."""
        found = [(unit, has_number) for line in self.lines for unit, has_number in units_in(line)]
        found = [(unit, has_number) for unit, has_number in found if unit.dimension == dimension]
        if habit := whole_unit(self.habit.unit):
            found.append((habit, False))
        stated = {unit._replace(text=""): unit for unit, has_number in found if not has_number}
        return list(stated.values()), [unit for unit, has_number in found if has_number]

    def zones(self, time_header: str) -> list[Zone]:
        """Return the zones that the times may be in: by their header, else by the notes, else by the habit."""
        for text in [time_header, *self.about(time_header)]:
            if zone := zone_in(text):
                return [zone]
        parts = [part for line in self.lines for part in re.split(r"[;,.] ", line.replace("\t", " "))]
        named = [zone_in(part) for part in parts if _may_give_zone(part)]
        named += map(zone_in, self._hours_from_utc())
        if any(named):
            return list(dict.fromkeys(filter(None, named)))
        return [self.habit.zone] if self.habit.zone else []

    def _hours_from_utc(self) -> Iterator[str]:
        """Yield the zone of a line of names above a line of values, as in the weather files of NSRDB and SAM."""
        for names, values in itertools.pairwise(self.lines):
            hours = dict(zip(names.lower().split("\t"), values.split("\t"), strict=False)).get("time zone", "")
            if re.fullmatch(r"[-+]?\d\d?(?:\.\d+)?", hours) and abs(float(hours)) < 15:
                yield str(datetime.timezone(datetime.timedelta(hours=float(hours))))

    def says_stamps_end(self) -> bool:
        """Return whether a note says that each time ends its step."""
        return any(_ENDS.search(line) and not re.search(DATE, line) for line in self.lines)
