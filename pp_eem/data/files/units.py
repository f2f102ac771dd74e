"""Units and currencies, wherever a text states them."""

import re
from typing import NamedTuple


class Unit(NamedTuple):
    """A unit as a file writes it (`text`), and how it converts to ours."""

    text: str
    dimension: str
    """"power", "reactive", "price", "temperature", "share", "yield" (per installed power) or "other"."""
    per_base: float = 1.0
    """How many of it make one MW, Mvar or MWh, one money per MWh, one kelvin, or the whole."""
    is_energy: bool = False
    """Whether the values are per step, and must be divided by its hours."""
    currency: str = ""
    zero: float = 0.0
    """Its reading at 0 degrees Celsius."""
    unclear: str = ""
    """A word or factor in it that may change its size, and is not understood."""

    @property
    def size(self) -> tuple[str, float, bool, float]:
        """Equal for units that give the same numbers."""
        return self.dimension, self.per_base, self.is_energy, self.zero


_TEMPERATURES = {
    "c": Unit("degC", "temperature"),
    "f": Unit("degF", "temperature", per_base=1.8, zero=32.0),
    "k": Unit("K", "temperature", zero=273.15),
}
_PER_MEGA = {"": 1e6, "k": 1e3, "m": 1.0, "g": 1e-3}
_CODES = "EUR|USD|GBP|CHF|DKK|NOK|SEK|PLN|CZK|HUF|RON|BGN|AUD|NZD|CAD|JPY|INR|BRL|ZAR|TRY|UAH"
_SIGNS = {
    **dict.fromkeys(("\u20ac", "euro", "euros"), "EUR"),
    **{"\u00a3": "GBP", "$": "$", "kr": "kr", "z\u0142": "PLN", "k\u010d": "CZK", "ft": "HUF", "lei": "RON"},
    **{"us$": "USD", "a$": "AUD", "au$": "AUD", "nz$": "NZD", "ca$": "CAD", "r$": "BRL"},
}
_HUNDREDTHS = {
    **dict.fromkeys(("ct", "cts", "snt", "c\u00e9ntimos", "centimos", "centesimi"), "EUR"),
    **dict.fromkeys(("p", "pence"), "GBP"),
    **dict.fromkeys(("cent", "cents", "centimes", "c", "\u00a2", "\u00f8re", "\u00f6re", "ore"), ""),
    **dict.fromkeys(("rp", "rappen"), "CHF"),
    **dict.fromkeys(("gr", "grosz", "groszy"), "PLN"),
}
_START = r"(?<![^\W\d_])"
"""Not after a letter."""
_END = r"(?![^\W_])"
"""Not before a letter or a digit."""
_MAIN = "|".join([*map(re.escape, sorted(_SIGNS, key=len, reverse=True)), _CODES])
_CENT = "|".join(sorted(_HUNDREDTHS, key=len, reverse=True))
_MONEY = rf"(?:{_CENT})(?:\.?[ _-]?|[ _]d[e'] ?)(?:{_MAIN})|(?:{_MAIN})[ _-]?(?:{_CENT})|{_MAIN}|{_CENT}"
_PRICE_WORD = r"\w*(?:prices?|preise?|pris|prijs|tariff?|costs?|kosten)|prix|precio|prezzo|cena|hinta|rate|grid|in|are"
_PER = r"[ _]?/ ?|[ _]p(?:er|ro|r)\.?[ _]"
_UNIT = re.compile(
    # A price: known money, an unknown word or nothing, and then per kWh or MWh
    rf"(?:(?:{_START}(?P<money>{_MONEY})\.?|money)(?:{_PER}|[ _])"
    rf"|{_START}(?!(?:{_PRICE_WORD}){_END})(?P<unclear>[^\W\d_]+[$\u00a2-\u00a5\u20a0-\u20bf]?|[\u00a5\u20a0-\u20bf])"
    rf"\.?(?:{_PER})|/ ?|{_START}per[ _])(?P<per>[kM])Wh(?:e|rs?)?{_END}"
    # Power or energy, perhaps per something, as in kWh/kWp
    rf"|{_START}(?P<prefix>[kMG]?)(?P<base>W|var)(?P<hours>h(?:rs?)?)?{_END}(?P<rate> ?/ ?(?![kM]?var)\w+(?: ?min)?)?"
    rf"|(?P<degrees>(?:[\u00b0\u00ba] ?|{_START}deg(?:rees?)?[ _]?)[CF]{_END}|celsius|fahrenheit|kelvin)"
    rf"|(?P<share>%|{_START}p\.?u{_END}\.?)"
    rf"|{_START}(?P<other>[kM]?VAh?|k?V|k?A|Hz|m/s|K|C|F|degrees?){_END}",
    re.IGNORECASE,
)
_CURRENCY = re.compile(rf"(?<![A-Z])(?:{_CODES})(?![A-Za-z])|[\u20ac\u00a3$]|(?<=_)(?:{_CODES.lower()})(?![a-z])")
_SPELLED = re.compile(r"(?i)\b(?P<prefix>kilo|mega)?watts?(?P<hours>[ -]?(?:hours?|stunden?))?\b")
_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]")
_TIMES = r" ?[x\u00d7*] ?"
_POWER_OF_TEN = r"(?<![\d.,:-])(?:10+|0[.,]0*1)(?![\d.,:])"


def _price(text: str, money: str, per: str, unclear: str) -> Unit:
    """Return the unit of a price. `money` is its known currency, and `per` the k or M of the energy."""
    word = "pence" if money == "GBp" else money.lower()
    main = re.search(rf"(?i)^(?:{_MAIN})|(?:{_MAIN})$", word)
    rest = word.replace(main[0], "") if main else word
    cent = re.sub(r"[ _]d[e'] ?$|[ _.-]", "", rest)
    currency = _SIGNS.get(main[0], main[0].upper()) if main else _HUNDREDTHS.get(cent, "")
    # The C of `C$` or of `zone C EUR/MWh` may be no cent.
    if main and re.match(r"[cp][ _$-]", word):
        unclear = money
    if not (money or unclear):
        text = f"money/{per}Wh"
    per_money = 100 if cent else 1
    return Unit(text, "price", per_money / _PER_MEGA[per.lower()], currency=currency, unclear=unclear)


def _power(text: str, match: re.Match[str]) -> Unit:
    """Return a unit that begins with W or var."""
    per_mega = _PER_MEGA[match["prefix"].lower()]
    is_active = match["base"].lower() == "w"
    is_energy = bool(match["hours"])
    per_what = (match["rate"] or "").strip(" /").lower()
    installed = re.fullmatch(r"(?P<prefix>[km]?)w_?(?:p|peak|c|dc)?", per_what)
    if is_active and installed:
        return Unit(text, "yield", per_mega / _PER_MEGA[installed["prefix"]], is_energy)
    is_per_time = is_energy and re.fullmatch(r"h|\d+ ?min|interval|step", per_what)
    if per_what and not is_per_time:
        return Unit(text, "other")
    return Unit(text, "power" if is_active else "reactive", per_mega, is_energy and per_what != "h")


def _unit(match: re.Match[str]) -> Unit:
    text = match[0].strip()
    if match["per"]:
        return _price(text, match["money"] or "", match["per"], match["unclear"] or "")
    if match["base"]:
        return _power(text, match)
    if match["degrees"] or text in ("K", "C", "F"):
        scale = re.sub(r"deg(?:rees?)?|[\W_\u00ba]", "", text.lower())[0]
        return _TEMPERATURES[scale]._replace(text=text)
    if match["share"]:
        return Unit(text, "share", 100 if text == "%" else 1)
    return Unit(text, "other")


def whole_unit(text: str) -> Unit | None:
    """Return the unit, if the text is a unit and nothing else."""
    match = _UNIT.fullmatch(text.strip("[]() ").removeprefix("in "))
    return _unit(match) if match else None


def _abbreviated(spelled: re.Match[str]) -> str:
    """Return `kilowatt hours` as `kWh`."""
    prefix = (spelled["prefix"] or "")[:1]
    return f"{prefix}Wh" if spelled["hours"] else f"{prefix}W"


def units_in(text: str) -> list[tuple[Unit, bool]]:
    """Return each unit in a text, and whether it belongs to a number there, as in `PV 30 kW` or `Rating [kW]: 30`."""
    found = []
    text = _SPELLED.sub(_abbreviated, text)
    for match in _UNIT.finditer(text):
        before, after = text[: match.start()], text[match.end() :]
        # A single letter is more often a word or a name than a unit.
        is_short = match["other"] or match[0].lower() in ("w", "var", "pu")
        is_marked = re.search(r"(?:[\[(]|\bin |[:\t] ?)$", before) and re.match(r"[\])\t]|$", after)
        is_suffix = match[0].lower() == "w" and before.endswith("_") and not after
        if is_short and not (is_marked or is_suffix):
            continue
        has_number = re.search(r"\d ?$", before) or re.fullmatch(r"[\])]? ?[:=\t]\s*[\d.,]+\s*", after)
        is_statement = re.search(r"(?i)(?:values?|werte?|angaben|units?|einheit)(?: in)?\W+$", before)
        found.append((_unit(match), bool(has_number) and not is_statement))
    return found


def header_unit(header: str) -> Unit | None:
    """Return the unit of a column. One in brackets outranks the rest of the header, which may be a name."""
    header = re.sub(r"(?<=[a-z]{2})(?=(?:[kKM]W|Kw)h?$)", " ", header)  # as in consumptionKWh
    header = re.sub(r"(?<=[\[(][kKM]) (?=Wh?[\])])|(?<=\b[kK]) (?=Wh\b)", "", header)  # as in [k Wh]
    outside = _first_unit(_BRACKETS.sub("", header))
    for inside in reversed(_BRACKETS.findall(header)):
        unit = _first_unit(f"({inside})")
        may_be_phase = inside in ("A", "C") and outside and outside.dimension in ("power", "reactive")
        if unit and not may_be_phase:
            return unit._replace(text=inside, unclear=inside) if _has_factor(inside, unit) else unit
    return outside


def _first_unit(text: str) -> Unit | None:
    """Pass over a power that has a number: it is a plant's rating."""
    for unit, has_number in units_in(text):
        if not has_number or unit.is_energy or unit.dimension == "price":
            return unit
    return None


def _has_factor(text: str, unit: Unit) -> bool:
    name = re.escape(unit.text)
    return bool(re.search(rf"{name}{_TIMES}{_POWER_OF_TEN}|{_POWER_OF_TEN}(?:{_TIMES}| ?){name}", text))


def cents_in(header: str) -> str:
    """Return a header's word for cents, as in `Price per kWh (cents)`. A single letter needs brackets."""
    found = re.search(
        rf"(?i){_START}(?![cp]{_END})(?:{_MAIN})?(?:{_CENT}){_END}|(?<=[\[(])[cp](?:{_MAIN})?(?=[\])])", header
    )
    return found[0] if found else ""


def without_unit(header: str) -> str:
    """Return `Ridge PV [kW]`, `Ridge PV in kW` and `Ridge PV_kw` as `Ridge PV`."""
    bare = _BRACKETS.sub(lambda match: "" if units_in(f"({match[1]})") else match[0], header)
    matches = list(_UNIT.finditer(header))
    if bare == header and matches and matches[-1].end() == len(header):
        bare = re.sub(r"(?:[ _]in|[ _][pPqQ])?[ _,/]*$", "", header[: matches[-1].start()])
    return " ".join(bare.split())


def currency_in(text: str) -> str:
    """Return the currency that a text names, such as EUR. It is empty unless there is exactly one."""
    found = {_SIGNS.get(word, word.upper()) for word in _CURRENCY.findall(text)}
    return found.pop() if len(found) == 1 else ""
