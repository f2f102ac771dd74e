"""The `pp-eem` command."""

import argparse
import contextlib
import gc
import importlib
import io
import logging
import sys
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import pp_eem
from pp_eem.cli import flags, messages, settings
from pp_eem.cli.parser import Parser
from pp_eem.errors import EEMError, EEMWarning


class Command(NamedTuple):
    """A command's help, and its flags."""

    meaning: str
    flag_groups: Sequence[Callable[[argparse.ArgumentParser], None]]
    """The functions that add its flags to a parser."""
    usual: Collection[str] | None = None
    """The flags that `--help` shows. Default: all."""
    example: str = ""
    """The words after its name."""
    module: str = "commands"
    """The module of this package whose function of the same name carries it out."""


_STUDY = (flags.data, settings.limits, settings.control, flags.out)
_COMPARING = (flags.data, settings.limits, partial(settings.control, engine=None), flags.out, flags.parallel)
_APPROVING = (flags.data, partial(settings.limits, hard_band="the buses' limits"), *_COMPARING[2:])
_USUAL = (
    "--profiles",
    "--prices",
    "--start",
    "--days",
    "--vm-avg-pu",
    "--vm-hard-pu",
    "--q-max",
    "--forecast",
    "--out",
)
_NEWCOMER = (
    *("--load", "--like", "--curtailed-share", "--min-power-factor"),
    *("--profiles", "--start", "--days", "--out"),
)
_OWN_FILES = "net.json --profiles . --prices prices.csv"
COMMANDS: dict[str, Command] = {
    "demo": Command("Show five schemes side by side on a SimBench grid.", (flags.out,), module="demo"),
    "sample": Command("Write a small net with profiles and prices to try.", (flags.folder,), module="sample"),
    "check": Command(
        "Say what would be controlled, and what is in the way.",
        (flags.net, flags.data, settings.limits, settings.model),
        _USUAL,
        _OWN_FILES,
    ),
    "run": Command(
        "Run one scheme, and draw its results.",
        (flags.net, flags.scheme, *_STUDY),
        ("--scheme", *_USUAL),
        "1-MV-rural--2-sw --start 2016-07-25 --days 1",
    ),
    "compare": Command(
        "Compare averaging with simpler schemes.", (flags.net, flags.comparison, *_COMPARING), _USUAL, _OWN_FILES
    ),
    "remedies": Command(
        "Find which measure against curtailment pays most.",
        (flags.net, flags.remedies, *_COMPARING, settings.costs),
        _USUAL,
        f"{_OWN_FILES} --q-max 0.33",
    ),
    "hosting-capacity": Command(
        "Find how large the plants may be.",
        (flags.net, flags.hosting, *_COMPARING),
        ("--curtailed-share", "--remedies", *_USUAL),
        "net.json --profiles . --remedies",
    ),
    "bus-capacity": Command(
        "Find how large a new plant or load may be at each bus.",
        (flags.net, flags.buses, flags.newcomer, *_APPROVING),
        ("--buses", "--vm-hard-pu", *_NEWCOMER),
        "1-LV-rural2--2-sw --days 366",
        module="planner",
    ),
    "connection": Command(
        "Say whether a new plant or load may connect.",
        (flags.net, flags.request, flags.newcomer, *_APPROVING, settings.costs),
        ("--bus", "--p-mw", *_NEWCOMER),
        "1-LV-rural2--2-sw --days 366 --bus 40 --p-mw 0.2",
        module="planner",
    ),
    "reinforce": Command(
        "Find the cheapest upgrades that keep the limits.",
        (flags.net, flags.reinforcement, *_APPROVING, settings.costs),
        ("--curtailed-share", "--urban", *_USUAL),
        "1-MV-rural--2-sw --days 366 --curtailed-share 0.03",
        module="planner",
    ),
    "fit-curves": Command(
        "Find settings for inverters that follow their own voltage.",
        (flags.net, *_APPROVING),
        ("--min-power-factor", *(flag for flag in _USUAL if flag != "--forecast")),
        "1-MV-rural--2-sw --days 366 --q-max 0.33",
        module="planner",
    ),
    "study": Command(
        "Run many nets, schemes and seeds in parallel.",
        (flags.many, *_STUDY, flags.parallel),
        ("--schemes", "--seeds", "--start", "--days", "--q-max", "--engine", "--workers", "--out"),
        "sce56 ieee123 --seeds 1 2 3 --engine fast",
    ),
    "validate": Command("Run a year on ten SimBench grids.", (flags.validation, flags.out, flags.parallel)),
    "paper": Command(
        "Reproduce figures 2 to 8 of Wang et al. (2016).", (flags.measured_data, flags.out, flags.parallel)
    ),
}


def _parser() -> Parser:
    parser = Parser(
        prog="pp-eem",
        description="Optimal control of distributed generation in pandapower.",
        epilog="pp-eem COMMAND --help shows a command's usual flags, and --help-all all of them.",
    )
    parser.add_argument("--version", action="version", version=f"pp-eem {pp_eem.__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND", prog="pp-eem")
    for name, command in COMMANDS.items():
        subparser = subparsers.add_parser(
            name, help=command.meaning, description=command.meaning, usual=command.usual, allow_abbrev=False
        )
        subparser.set_defaults(command=name, parser=subparser)
        for add_flags in command.flag_groups:
            add_flags(subparser)
        if command.example:
            subparser.epilog = f"example:\n  pp-eem {name} {command.example}"
    return parser


def _arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    arguments, unknown = _parser().parse_known_args(argv)
    if unknown:
        unknown_flags = [word for word in unknown if word.startswith("-")]
        word = (unknown_flags or unknown)[0]
        what = f"the flag {word}" if unknown_flags else word
        hint = messages.suggestion(word, arguments.parser.flags)
        arguments.parser.error(f"{what} is unknown{hint}")
    return arguments


def _never_fail_to_print() -> None:
    """Redirected output on Windows takes only the letters of one code page."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")


def main(argv: Sequence[str] | None = None) -> int:
    """Carry out a command line, by default that of the process, and return its exit code.

    That is 1 for an error or a failed run, and 130 after Ctrl-C. A wrong flag exits with 2.
    """
    _never_fail_to_print()
    arguments = _arguments(argv)
    try:
        return _carry_out(arguments)
    except KeyboardInterrupt:
        print("pp-eem: interrupted. What was finished is saved.", file=sys.stderr)
        return 130


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """What is imported lives to the end. To search it for garbage again and again takes a second of each command."""
    if "pandapower" in sys.modules:  # a program calls `main`, and the memory is its own
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _carry_out(arguments: argparse.Namespace) -> int:
    # This takes seconds to import, which the help and a wrong flag need not wait for.
    with messages.waiting("Starting"), _without_garbage_collection():
        module = importlib.import_module(f"{__name__}.{COMMANDS[arguments.command].module}")

    function: Callable[[argparse.Namespace], int] = getattr(module, arguments.command.replace("-", "_"))
    known_flags = arguments.parser.flags
    try:
        with _only_our_warnings(known_flags):
            return function(arguments)
    except (EEMError, OSError) as error:
        line = " ".join(str(error).split())
        print(f"pp-eem: error: {messages.with_flags(line, known_flags)}", file=sys.stderr)
        return 1


@contextlib.contextmanager
def _only_our_warnings(known_flags: Sequence[str]) -> Iterator[None]:
    """Print each `EEMWarning` once, above the progress bar, and hide what libraries warn of and log."""
    from tqdm import tqdm

    shown = set()

    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        text = str(message)
        if issubclass(category, EEMWarning) and text not in shown:
            shown.add(text)
            tqdm.write(f"pp-eem: warning: {messages.with_flags(text, known_flags)}", file=sys.stderr)

    logging.disable(logging.ERROR)  # pandapower logs each diverged step; we warn of them once
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", EEMWarning)
            warnings.showwarning = show
            yield
    finally:
        logging.disable(logging.NOTSET)
