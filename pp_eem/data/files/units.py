"""Units and currencies, wherever a text states them."""

import re
from typing import NamedTuple


class Unit(NamedTuple):
    text: str
    dimension: str
    """"power", "reactive", "price", "temperature", "share" or "other"."""
    per_base: float = 1.0
    """How many of it make one MW, Mvar or MWh, one money per MWh, one kelvin, or the whole."""
    is_energy: bool = False
    currency: str = ""
    zero: float = 0.0
    """Its reading at 0 degrees Celsius."""


_PER_MEGA = {"": 1e6, "k": 1e3, "m": 1.0, "g": 1e-3}
_CODES = "EUR|USD|GBP|CHF|DKK|NOK|SEK|PLN|CZK|HUF|RON|BGN|AUD|NZD|CAD|JPY|INR|BRL|ZAR|TRY|UAH"
_SIGNS = {"\u20ac": "EUR", "euro": "EUR", "\u00a3": "GBP", "$": "$", "kr": "kr"}
_HUNDREDTHS = {
    **dict.fromkeys(("ct", "eurocent", "\u20acct", "snt"), "EUR"),
    **dict.fromkeys(("p", "pence"), "GBP"),
    **dict.fromkeys(("cent", "cents", "c", "\u00a2", "\u00f8re", "\u00f6re", "ore"), ""),
    "rp": "CHF",
}
_MONEY = "|".join([*map(re.escape, sorted([*_SIGNS, *_HUNDREDTHS], key=len, reverse=True)), _CODES])
_START, _END = r"(?<![^\W\d_])", r"(?![^\W_])"
_UNIT = re.compile(
    rf"(?:(?:{_START}(?P<money>{_MONEY})\.?|money)(?:[ _]?/ ?|[ _]pe?ro?[ _]|[ _])|/ ?|{_START}per[ _])"
    rf"(?P<per>[kM])Whe?{_END}"
    rf"|{_START}(?P<prefix>[kMG]?)(?P<base>W|var)(?P<hours>h?){_END}(?P<rate> ?/ ?(?![kM]?var)\w+(?: ?min)?)?"
    rf"|(?P<degrees>(?:[\u00b0\u00ba] ?|{_START}deg(?:rees?)?[ _]?)[CF]{_END}|celsius|fahrenheit|kelvin)"
    rf"|(?P<share>%|{_START}p\.?u{_END}\.?)"
    rf"|{_START}(?P<other>[kM]?VAh?|k?V|k?A|Hz|m/s|K|C|degrees?){_END}",
    re.IGNORECASE,
)
_CURRENCY = re.compile(rf"(?<![A-Z])(?:{_CODES})(?![A-Za-z])|[\u20ac\u00a3$]|(?<=_)(?:{_CODES.lower()})(?![a-z])")
_SPELLED = re.compile(r"(?i)\b(kilo|mega)?watts?([ -]?(?:hours?|stunden?))?\b")
_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]")


def _unit(match: re.Match[str]) -> Unit:
    text = match[0].strip()
    if match["per"]:
        money = (match["money"] or "").lower()
        per_base = (100 if money in _HUNDREDTHS else 1) * (1e-3 if match["per"] in "kK" else 1)
        currency = {**_SIGNS, **_HUNDREDTHS}.get(money, money.upper())
        return Unit(text if money else f"money/{match['per']}Wh", "price", per_base, currency=currency)
    if match["base"]:
        rate = (match["rate"] or "").strip(" /").lower()
        if not re.fullmatch(r"|h|\d+ ?min|interval|step" if match["hours"] else "", rate):
            return Unit(text, "other")
        dimension = "power" if match["base"] in "wW" else "reactive"
        return Unit(text, dimension, _PER_MEGA[match["prefix"].lower()], bool(match["hours"]) and rate != "h")
    if match["degrees"] or text in ("K", "C"):
        scale = re.sub(r"deg(?:rees?)?|[\W_\u00ba]", "", text.lower())[0]
        per_base, zero = {"c": (1.0, 0.0), "f": (1.8, 32.0), "k": (1.0, 273.15)}[scale]
        return Unit(text, "temperature", per_base, zero=zero)
    return Unit(text, "share", 100 if text == "%" else 1) if match["share"] else Unit(text, "other")


def whole_unit(text: str) -> Unit | None:
    """If the text is a unit and nothing else."""
    match = _UNIT.fullmatch(text.strip("[]() ").removeprefix("in "))
    return _unit(match) if match else None


def units_in(text: str) -> list[tuple[Unit, bool]]:
    """Each unit in a text, and whether it belongs to a number there, as in `PV 30 kW` or `Rating [kW]: 30`."""
    found = []
    text = _SPELLED.sub(lambda word: f"{(word[1] or '')[:1]}W{'h' * bool(word[2])}", text)
    for match in _UNIT.finditer(text):
        before, after = text[: match.start()], text[match.end() :]
        # A single letter is more often a word or a name than a unit.
        is_marked = re.search(r"(?:[\[(]|\bin |[:\t] ?)$", before) and re.match(r"[\])\t]|$", after)
        is_short = match["other"] or match[0].lower() in ("w", "var", "pu")
        if is_short and not is_marked and not (match[0] in "Ww" and before.endswith("_") and not after):
            continue
        has_number = re.search(r"\d ?$", before) or re.fullmatch(r"[\])]? ?[:=\t]\s*[\d.,]+\s*", after)
        is_statement = re.search(r"(?i)(?:values?|werte?|angaben|units?|einheit)(?: in)?\W+$", before)
        found.append((_unit(match), bool(has_number) and not is_statement))
    return found


def header_unit(header: str) -> Unit | None:
    """A unit in brackets outranks the rest, which may be a name."""
    header = re.sub(r"(?<=[a-z]{2})(?=[kKM]Wh?$)", " ", header)  # as in consumptionKWh
    for text in [*(f"({inside})" for inside in reversed(_BRACKETS.findall(header))), header]:
        for unit, has_number in units_in(text):
            if not has_number or unit.is_energy or unit.dimension == "price":
                return unit
    return None


def without_unit(header: str) -> str:
    """`Ridge PV [kW]`, `Ridge PV in kW` and `Ridge PV_kw` as `Ridge PV`."""
    bare = _BRACKETS.sub(lambda match: "" if units_in(f"({match[1]})") else match[0], header)
    if bare == header and (matches := list(_UNIT.finditer(header))) and matches[-1].end() == len(header):
        bare = re.sub(r"(?:[ _]in|[ _][pPqQ])?[ _,/]*$", "", header[: matches[-1].start()])
    return " ".join(bare.split())


def currency_in(text: str) -> str:
    """Empty unless the text names exactly one."""
    found = {_SIGNS.get(word, word.upper()) for word in _CURRENCY.findall(text)}
    return found.pop() if len(found) == 1 else ""
