"""The flags that say what to run, on which data and where, in groups that commands share."""

import contextlib
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING

from pp_eem.choices import ALL_SCHEMES, ENGINE_NAMES, SCHEME_NAMES, SCHEMES, TEN_GRIDS
from pp_eem.cli import answers
from pp_eem.errors import SettingsError

if TYPE_CHECKING:
    import pandas as pd

    from pp_eem.data.case import Request

NET = "a pandapower .json or .xlsx file, a SimBench code or CSV folder, sce56 or ieee123"
SCHEME = f"{', '.join(SCHEME_NAMES)}; default: ergodic, which is averaging"


def _date(text: str) -> "pd.Timestamp":
    import pandas as pd

    if re.match(r"\d{4}-\d\d?-\d\d?", text):
        with contextlib.suppress(ValueError):
            return pd.Timestamp(text)
    raise ArgumentTypeError(f"{text!r} is no date; write it as 2016-07-25 or 2016-07-25T09:30")


def _days(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < float(text) <= 100_000:
            return float(text)
    raise ArgumentTypeError(f"{text!r} is no positive number up to 100000")


def net(parser: ArgumentParser) -> None:
    """Add the one net that a command works on."""
    parser.add_argument("net", metavar="NET", help=NET)


def out(parser: ArgumentParser) -> None:
    """Add the folder for a command's files."""
    parser.add_argument(
        "--out", type=Path, default=Path("out"), metavar="DIR", help="the folder for the results; default: out"
    )


def folder(parser: ArgumentParser) -> None:
    """Add the folder for the sample files."""
    parser.add_argument("folder", type=Path, metavar="DIR", help="it is made if need be; no file is overwritten")


def scheme(parser: ArgumentParser) -> None:
    """Add the scheme of a single run."""
    parser.add_argument("--scheme", choices=SCHEME_NAMES, default="ergodic", metavar="NAME", help=SCHEME)


def comparison(parser: ArgumentParser) -> None:
    """Add the runs of a comparison."""
    parser.add_argument(
        "--schemes",
        nargs="+",
        choices=ALL_SCHEMES,
        default=SCHEMES,
        metavar="NAME",
        help=f"of {', '.join(ALL_SCHEMES)}; default: {' '.join(SCHEMES)}, and hard-band",
    )
    parser.add_argument("--hindsight", action="store_true", help="add the best schedule in hindsight")
    parser.add_argument("--foresight", action="store_true", help="beside --forecast, add control that knows each slot")


def _curtailed_share(parser: ArgumentParser, of_what: str, default: float = 0.03) -> None:
    meaning = f"the share of {of_what} that may be lost; default: {default:g}"
    parser.add_argument("--curtailed-share", type=float, default=default, metavar="SHARE", help=meaning)


def newcomer(parser: ArgumentParser) -> None:
    """Add what a new plant or load does."""
    parser.add_argument("--load", action="store_true", help="the newcomer is a load, and not a plant")
    like = "the sgen, or with --load the load, whose profile it follows; default: the largest"
    parser.add_argument("--like", type=int, metavar="INDEX", help=like)
    _curtailed_share(parser, "its energy")


def buses(parser: ArgumentParser) -> None:
    """Add the buses whose capacity is sought."""
    parser.add_argument("--buses", nargs="+", type=int, metavar="INDEX", help="default: all")


def request(parser: ArgumentParser) -> None:
    """Add where a newcomer asks to connect, and its size."""
    parser.add_argument("--bus", type=int, required=True, metavar="INDEX", help="where it asks to connect")
    parser.add_argument("--p-mw", type=float, required=True, metavar="MW", help="its size")


def reinforcement(parser: ArgumentParser) -> None:
    """Add the control beside which a net is reinforced."""
    _curtailed_share(parser, "the plants' energy", default=0.0)
    meaning = "default: no control, or deterministic if a flag asks for control"
    parser.add_argument("--scheme", choices=SCHEME_NAMES, metavar="NAME", help=meaning)


def remedies(parser: ArgumentParser) -> None:
    """Add what the remedies build."""
    _curtailed_share(parser, "energy with all control and reinforcement")
    parser.add_argument("--no-reinforcement", action="store_true", help="try control alone")


def hosting(parser: ArgumentParser) -> None:
    """Add what the search for a hosting capacity allows, and which runs it makes."""
    _curtailed_share(parser, "energy")
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--scheme", choices=SCHEME_NAMES, metavar="NAME", help=SCHEME)
    either.add_argument("--remedies", action="store_true", help="search for each measure of pp-eem remedies")


def many(parser: ArgumentParser) -> None:
    """Add the nets, schemes and seeds of a study."""
    parser.add_argument("nets", nargs="+", metavar="NET", help=NET)
    parser.add_argument(
        "--schemes",
        nargs="+",
        choices=ALL_SCHEMES,
        default=("deterministic", "ergodic"),
        metavar="NAME",
        help=f"of {', '.join(ALL_SCHEMES)}; default: deterministic ergodic",
    )
    parser.add_argument(
        "--seeds", nargs="+", type=int, metavar="N", help="for the synthetic profiles of sce56 and ieee123"
    )


def validation(parser: ArgumentParser) -> None:
    """Add the grids, the period and the engine of the validation."""
    parser.add_argument("--grids", nargs="+", default=TEN_GRIDS, metavar="CODE", help="default: the ten of scenario 2")
    parser.add_argument("--days", type=_days, default=366, metavar="N", help="from 1 January; default: the year")
    parser.add_argument("--engine", choices=ENGINE_NAMES, default="fast", help="default: fast")


def measured_data(parser: ArgumentParser) -> None:
    """Add the folder of the paper's measured data."""
    parser.add_argument("--data", type=Path, metavar="DIR", help="the Smart* files; default: synthetic profiles")


def data(parser: ArgumentParser) -> None:
    """Add the profiles, the prices, the period, and the answers to what a file leaves open."""
    add = parser.add_argument_group("profiles and prices").add_argument
    add("--start", type=_date, metavar="DATE", help="the first day, such as 2016-07-25")
    add("--days", type=_days, metavar="N", help="how long to run; default: all of your files, else 1")
    add(
        "--profiles",
        nargs="+",
        action="extend",
        metavar="PATH",
        help="a folder, files like sgen_p_mw.csv, or sgen.p_mw=FILE",
    )
    add("--prices", metavar="FILE", help="a market's export, or the columns grid and feed_in")
    add("--grid-price", type=float, metavar="X", help="the price of a MWh from or to the grid; default: 100")
    add("--feed-in-price", type=float, metavar="X", help="what a plant is paid for a MWh; default: 0")
    add("--slot", metavar="TIME", help="the length of a step, for files without times")
    add("--seed", type=int, default=0, metavar="N", help="for the synthetic profiles of sce56 and ieee123")
    answers.add_flags(parser)


def parallel(parser: ArgumentParser) -> None:
    """Add where the runs take place: in local processes or on a Dask cluster."""
    add = parser.add_argument_group("parallel runs").add_argument
    add("--workers", type=int, metavar="N", help="local processes; default: one per core")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler instead, such as tcp://127.0.0.1:8786")


def request_from(arguments: Namespace, name: str, seed: int) -> "Request":
    """Return what the flags ask to load for the net of this name."""
    from pp_eem.common.validation import duration
    from pp_eem.data.case import Request

    if seed < 0:
        raise SettingsError(f"the seed {seed} is negative. Give 0 or more.")
    slot = None if arguments.slot is None else duration("--slot", arguments.slot)
    form = answers.form_from(arguments)
    ambient = arguments.ambient_c if isinstance(arguments.ambient_c, Path) else None
    return Request(
        net=name,
        profiles=arguments.profiles or (),
        prices=arguments.prices,
        start=arguments.start,
        days=arguments.days,
        slot=slot,
        seed=seed,
        form=form,
        ambient=ambient,
        taps=arguments.taps or (),
        storages=arguments.storages or (),
        loads=arguments.loads or (),
    )


@contextlib.contextmanager
def executor_from(arguments: Namespace) -> Iterator[Executor | None]:
    """Yield an executor on the Dask cluster of `--scheduler`, or None for local processes."""
    if arguments.scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise SettingsError("--scheduler needs Dask. Install it: pip install distributed") from None
    try:
        client = Client(arguments.scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise SettingsError(f"no Dask scheduler answers at {arguments.scheduler} ({error}). Start one.") from None
    with client:
        yield client.get_executor(pure=False)
