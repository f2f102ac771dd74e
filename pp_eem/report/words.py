"""Amounts and durations in words."""

import pandas as pd

from pp_eem.common.validation import Duration
from pp_eem.results import Results

SECONDS_IN = {"days": 86400, "h": 3600, "min": 60}


def currency_of(results: Results) -> str:
    """Return the currency of a run's prices; empty if none was given. Files of 0.2 have it beside the prices."""
    return results.settings["prices"].get("currency") or results.settings.get("currency", "")


def money(amount: float, currency: str = "") -> str:
    """Return an amount in whole units from 100 on, and with two decimals below that."""
    amount = round(amount, 2) + 0.0  # never "-0.00"
    decimals = 0 if abs(amount) >= 100 else 2
    return f"{amount:,.{decimals}f} {currency}".strip()


def energy(mwh: float) -> str:
    """Return an energy with its unit."""
    if abs(mwh) < 1e-6:
        return "0 MWh"
    if abs(mwh) < 1e-3:
        return f"{1e3 * mwh:.2g} kWh"
    return f"{three_digits(mwh)} MWh"


def three_digits(value: float) -> str:
    """Return a number with three significant digits, or with all of them before the decimal point."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def percent(share: float) -> str:
    """Return a share from 0 to 1 in percent, with two significant digits."""
    value = 100 * share
    if abs(value) >= 10 or value == 0:
        return f"{value:,.0f} %"
    if abs(value) >= 0.01:
        return f"{value:.2g} %"
    return "under 0.01 %"


def span(duration: Duration) -> str:
    """Return a duration in the largest unit of which it is at least two."""
    seconds = pd.Timedelta(duration).total_seconds()
    for unit, length in SECONDS_IN.items():
        if seconds >= 2 * length:
            return f"{seconds / length:.4g} {unit}"
    return f"{seconds:.4g} s"


def counted(count: float, one: str, many: str = "") -> str:
    """Return `1 bus` or `3 buses`. By default, the word for `many` ends in s."""
    word = one if count == 1 else many or f"{one}s"
    return f"{count:,.0f} {word}"


def capitalised(text: str) -> str:
    """Return the text with a capital first letter, and all others as they are."""
    return text[:1].upper() + text[1:]


def costs(amount: float, currency: str = "") -> str:
    """Return `costs 5 EUR`, or for a negative amount `earns 5 EUR`."""
    verb = "earns" if amount < 0 else "costs"
    return f"{verb} {money(abs(amount), currency)}"


def saves(cost: float, reference: float, currency: str = "") -> str:
    """Return the saving against a reference cost, and its share of that, unless it is so near zero as to mislead."""
    saving = reference - cost
    amount = money(abs(saving), currency)
    phrase = f"saves {amount}" if saving >= 0 else f"costs {amount} more"
    if abs(saving) >= abs(reference):
        return phrase
    whole = "income" if reference < 0 else "cost"
    return f"{phrase} ({percent(abs(saving / reference))} of the {whole})"
