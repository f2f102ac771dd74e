"""The flags that stand for the controller's settings."""

import contextlib
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pp_eem
from pp_eem.choices import CONSTANT_RANGES, ENGINE_NAMES, FORECAST_NAMES, MODEL_NAMES, TABLE_NAMES, UPGRADE_COSTS
from pp_eem.errors import SettingsError

if TYPE_CHECKING:
    import pandas as pd

    from pp_eem.data.case import Case

FORECAST = f"{', '.join(FORECAST_NAMES)}; default: perfect"
PRESETS = {
    "en50160-lv": lambda **changes: pp_eem.Limits.en50160("LV", **changes),
    "en50160-mv": lambda **changes: pp_eem.Limits.en50160("MV", **changes),
    "ansi-c84": lambda **changes: pp_eem.Limits.ansi_c84(**changes),
}


def _number_or_file(text: str) -> float | Path:
    with contextlib.suppress(ValueError):
        return float(text)
    return Path(text)


def _index_or_all(text: str) -> int | str:
    with contextlib.suppress(ValueError):
        return text if text == "all" else int(text)
    raise ArgumentTypeError(f"{text!r} is neither an index nor the word all")


def _tap(text: str) -> int | str | tuple[str, int]:
    table, _, index = text.partition(":")
    return (table, int(index)) if table == "trafo3w" and index.isdigit() else _index_or_all(text)


def limits(parser: ArgumentParser, hard_band: str = "0.01 pu wider") -> None:
    """Add the controlled elements, and a flag for each field of `Limits` and `Thermal`. `hard_band` is the default."""
    add = parser.add_argument_group("limits").add_argument
    band = ("LOW", "HIGH")
    add("--sgens", nargs="+", type=int, metavar="INDEX", help="the sgens to control; default: all")
    add("--taps", nargs="+", type=_tap, metavar="INDEX", help="trafos whose taps are set too, trafo3w:INDEX, or all")
    add("--shunts", nargs="+", type=_index_or_all, metavar="INDEX", help="shunts whose steps are set too, or all")
    add("--storages", nargs="+", type=_index_or_all, metavar="INDEX", help="batteries that are set too, or all")
    add("--loads", nargs="+", type=_index_or_all, metavar="INDEX", help="loads that may wait, or all controllable ones")
    add("--max-delay", metavar="TIME", help="how long their energy may wait; default: 4h")
    add("--preset", choices=PRESETS, help="a standard's limits; the flags below change them")
    add("--vm-avg-pu", nargs=2, type=float, metavar=band, help="average band, for the mean; default: the buses' limits")
    add("--vm-hard-pu", nargs=2, type=float, metavar=band, help=f"hard band, for every step; default: {hard_band}")
    add("--max-excursion", metavar="TIME", help="how long a voltage may stay at the hard band; default: 12h")
    add("--overload", type=float, metavar="X", help="the multiple of its rating that an inverter may give; default: 1")
    add("--max-overload-time", metavar="TIME", help="how long it may give that; default: 10min")
    add("--q-max", type=float, metavar="SHARE", help="most reactive power, as a share of the rating")
    add("--min-power-factor", type=float, metavar="X", help="of each plant; default: no limit")
    add(
        "--max-loading-percent",
        type=float,
        metavar="X",
        help="of lines and transformers, or inf for no limit; default: the net's own, else 100",
    )
    add("--window", metavar="TIME", help="keep the mean of each such window in the average band, such as 10min")
    add("--share-outside", type=float, metavar="SHARE", help="of each period outside the average band, such as 0.05")
    add("--period", metavar="TIME", help="the period of --share-outside; default: 7D")
    add("--max-curtailed-share", type=float, metavar="SHARE", help="of each plant's energy, such as 0.03")
    add("--max-export-mw", type=float, metavar="MW", help="at each ext_grid, in every step")
    add("--max-import-mw", type=float, metavar="MW", help="at each ext_grid, in every step")
    add("--max-switches-per-day", type=float, metavar="N", help="of each changer on average; default: 10")
    add("--risk", type=float, metavar="SHARE", help="of the steps that a robust forecast may get wrong; default: 0.01")
    add("--unbalanced", action="store_true", help="control by phase, on runpp_3ph")
    add("--max-unbalance-percent", type=float, metavar="X", help="with --unbalanced; default: 2")
    _thermal(parser)
    _knowledge(parser)


def _thermal(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("transformer temperature (each flag turns it on)").add_argument
    add("--thermal", action="store_true", help="temperature and ageing in place of the transformers' loading limit")
    add(
        "--ambient-c",
        type=_number_or_file,
        metavar="X",
        help="degrees Celsius, or a file of them over time; default: 20",
    )
    add("--max-hot-spot-c", type=float, metavar="X", help="degrees Celsius; default: 120")
    add("--max-top-oil-c", type=float, metavar="X", help="degrees Celsius; default: 105")
    add(
        "--max-current",
        type=float,
        metavar="X",
        help="multiple of the rated current; default: 1.5, and 1.3 above 100 MVA",
    )
    add("--max-ageing", type=float, metavar="RATE", help="on average; default: 1, the rate at 98 degrees")
    add("--max-ageing-debt", metavar="TIME", help="how much life may be used in advance; default: 90D")
    add("--upgraded-paper", action="store_const", const=True, help="the insulation ages at rate 1 at 110 degrees")
    for name in CONSTANT_RANGES:
        add(f"--{name.replace('_', '-')}", type=float, metavar="X", help="default: by the transformer's size")


def _knowledge(parser: ArgumentParser) -> None:
    add = parser.add_argument_group(
        "what the controller knows (default: the true net, and all of its state)"
    ).add_argument
    add("--known-net", metavar="NET", help="the operator's copy of the net, on which the controller plans")
    for name, kind in {"buses": _index_or_all, "lines": _index_or_all, "trafos": _tap}.items():
        add(f"--metered-{name}", nargs="*", type=kind, metavar="INDEX", help="those with a meter; default: all")
    add("--vm-error-pu", type=float, metavar="X", help="the standard deviation of a voltage meter's error, from --seed")


def knowledge_from(arguments: Namespace) -> dict[str, Any]:
    """Return `known_net`, `meters` and `unbalanced`, where flags give them."""
    from pp_eem.data.case import load_net

    found: dict[str, Any] = {} if arguments.known_net is None else {"known_net": load_net(arguments.known_net)}
    if arguments.unbalanced:
        found["unbalanced"] = True
    metered = {name: getattr(arguments, f"metered_{name}") for name in ("buses", "lines", "trafos")}
    meters: dict[str, Any] = {name: "all" if "all" in at else at for name, at in metered.items() if at is not None}
    if meters or arguments.vm_error_pu is not None:
        found["meters"] = pp_eem.Meters(**meters, vm_error_pu=arguments.vm_error_pu or 0.0, seed=arguments.seed)
    return found


def model(parser: ArgumentParser) -> None:
    """Add the grid model alone, for a command that makes no run."""
    parser.add_argument("--model", choices=MODEL_NAMES, default="ac", help="socp and ldf need trees; default: ac")


def control(parser: ArgumentParser, engine: str | None = "pandapower") -> None:
    """Add how a run decides and what it keeps. `engine` is the default; with None, the net decides."""
    default = engine or "fast, where the net allows it"
    add = parser.add_argument_group("control").add_argument
    add("--model", choices=MODEL_NAMES, help="of the grid; default: ac, and socp for hindsight")
    add("--forecast", choices=FORECAST_NAMES, default="perfect", metavar="NAME", help=FORECAST)
    add("--wear", type=float, default=0.0, metavar="X", help="the cost of each MWh that a battery discharges")
    add("--lost-load", type=float, default=1e4, metavar="X", help="the worth of a MWh that waits too long")
    add("--currency", metavar="NAME", help="to show beside amounts, such as EUR; default: that of --prices")
    add("--step-size", type=float, metavar="MU", help="for subgradient, in the paper's units")
    add("--engine", choices=ENGINE_NAMES, default=engine, help=f"what runs the power flow; default: {default}")
    tables = "the tables by time step to keep, such as p_mw; slots alone saves most memory; default: all"
    add("--keep", nargs="+", action="extend", choices=TABLE_NAMES, metavar="TABLE", help=tables)


def costs(parser: ArgumentParser) -> None:
    """Add a flag for each field of `Costs` but the currency, which is that of `--currency`."""
    add = parser.add_argument_group("costs of upgrades (the defaults are old German prices in EUR)").add_argument
    add("--urban", action="store_true", help="start from the prices for towns, and not from rural ones")
    for name in UPGRADE_COSTS:
        unit = "km of a new circuit" if "line" in name else "new transformer"
        add(f"--{name.replace('_', '-')}", type=float, metavar="X", help=f"for each {unit}")
    add("--on-load-changer", type=float, metavar="X", help="in addition, for an MV/LV transformer of --taps")
    add("--years", type=float, metavar="N", help="in which an investment is repaid; default: 40")
    add("--interest", type=float, metavar="SHARE", help="default: 0.05")


def costs_from(arguments: Namespace, case: "Case") -> "pp_eem.Costs":
    """Return the costs that the flags give. Prices that the user gives are in the currency of the run."""
    given = _given_fields(arguments, pp_eem.Costs)
    given.pop("currency", None)
    if given.keys() & UPGRADE_COSTS and _currency(arguments, case):
        given["currency"] = _currency(arguments, case)
    return pp_eem.Costs.urban(**given) if arguments.urban else pp_eem.Costs(**given)


def _given_fields(arguments: Namespace, settings: type) -> dict[str, Any]:
    """Return the fields of this dataclass whose flags were given."""
    values = {field.name: getattr(arguments, field.name) for field in fields(settings)}
    return {name: value for name, value in values.items() if value is not None}


def limits_from(arguments: Namespace, ambient_c: "pd.Series | None" = None) -> "pp_eem.Limits":
    """Return the limits that the flags give. `ambient_c` is the content of `--ambient-c FILE`, in degrees Celsius."""
    given = _given_fields(arguments, pp_eem.Limits)
    thermal = _given_fields(arguments, pp_eem.Thermal)
    if isinstance(arguments.ambient_c, Path):  # `check` has no steps to read it for
        thermal["ambient_c"] = pp_eem.Thermal.ambient_c if ambient_c is None else ambient_c
    given["thermal"] = pp_eem.Thermal(**thermal) if thermal or arguments.thermal else None
    if arguments.preset:
        return PRESETS[arguments.preset](**given)
    return pp_eem.Limits(**given)


def devices_from(arguments: Namespace) -> dict[str, Any]:
    """Return the keywords that choose devices beside the sgens, each with its indices or "all"."""
    from pp_eem.settings.elements import DEVICE_ARGUMENTS

    given = {name: getattr(arguments, name) for name in DEVICE_ARGUMENTS.values()}
    return {name: "all" if "all" in labels else labels for name, labels in given.items() if labels}


def _prices_from(arguments: Namespace, case: "Case") -> "pp_eem.Prices":
    prices: dict[str, Any] = dict(case.prices)
    for name in ("grid", "feed_in"):
        price = getattr(arguments, f"{name}_price")
        if price is None:
            continue
        if name in prices:
            raise SettingsError(f"the {name} price is both in {arguments.prices} and in a flag. Keep one.")
        prices[name] = price
    return pp_eem.Prices(
        **prices, wear=arguments.wear, currency=_currency(arguments, case), lost_load=arguments.lost_load
    )


def _currency(arguments: Namespace, case: "Case") -> str:
    if arguments.currency and case.currency and arguments.currency != case.currency:
        raise SettingsError(f"the prices in {arguments.prices} are in {case.currency}. Leave out --currency.")
    return arguments.currency or case.currency


def options_from(arguments: Namespace, case: "Case") -> dict[str, Any]:
    """Return the keywords of `simulate`, without the scheme."""
    return {
        "sgens": arguments.sgens,
        "forecast": arguments.forecast,
        "step_size": arguments.step_size,
        "engine": arguments.engine,
        "keep": arguments.keep,
        "model": arguments.model or "ac",
        **devices_from(arguments),
        **knowledge_from(arguments),
        "limits": limits_from(arguments, case.ambient_c),
        "prices": _prices_from(arguments, case),
        "slot": case.slot,
    }
