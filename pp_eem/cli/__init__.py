"""The `pp-eem` command."""

import argparse
import contextlib
import gc
import io
import logging
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, NoReturn

import pp_eem
from pp_eem.cli import flags, messages, settings
from pp_eem.errors import EEMError, EEMWarning


class Command(NamedTuple):
    """A command's help, and the functions that add its groups of flags to a parser."""

    meaning: str
    flag_groups: Sequence[Callable[[argparse.ArgumentParser], None]]


_STUDY = (flags.data, settings.limits, settings.control, flags.out)
_COMPARING = (flags.data, settings.limits, partial(settings.control, engine=None), flags.out, flags.parallel)
COMMANDS: dict[str, Command] = {
    "demo": Command(
        "Show no control, each fixed band, averaging and volt-var side by side, on nine SimBench days.",
        (flags.out,),
    ),
    "check": Command(
        "Say what would be controlled, with which ratings and limits, and what stands in the way.",
        (flags.net, flags.data, settings.limits, settings.model),
    ),
    "run": Command("Run one scheme, and write its results, summary and picture.", (flags.net, flags.scheme, *_STUDY)),
    "compare": Command(
        "Compare no control, volt-var, control at each band and ergodic control, and write a report.",
        (flags.net, flags.comparison, *_COMPARING),
    ),
    "remedies": Command(
        "Find which measure pays: reactive power, averaging, taps, the transformers' thermal reserve, or batteries.",
        (flags.net, *_COMPARING),
    ),
    "hosting-capacity": Command(
        "Find how large the plants may be, within all limits and a share of curtailment.",
        (flags.net, flags.hosting, *_COMPARING),
    ),
    "study": Command(
        "Run many nets, schemes and seeds in parallel. Start it again to resume.",
        (flags.many, *_STUDY, flags.parallel),
    ),
    "validate": Command(
        "Run a year on the ten SimBench LV and MV grids, deterministic and ergodic. Start it again to resume.",
        (flags.validation, flags.out, flags.parallel),
    ),
    "paper": Command(
        "Reproduce figures 2 to 8 of Wang et al. (2016), with a table of our values beside theirs.",
        (flags.measured_data, flags.out, flags.parallel),
    ),
}
"""Each is carried out by the function of its name in `commands.py`."""


class _Parser(argparse.ArgumentParser):
    """Gives an error as one line, with the nearest choice in place of the usage."""

    def error(self, message: str) -> NoReturn:
        """Print the message, and exit with code 2."""
        choice = re.search(r"invalid choice: '(?P<given>.*?)' \(choose from (?P<known>.*)\)", message)
        if choice:
            known = re.findall(r"[\w-]+", choice["known"])
            message += messages.suggestion(choice["given"], known)
        if not message.endswith((".", "?")):
            message += "."
        self.exit(2, f"{self.prog}: error: {message} See {self.prog} --help.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="pp-eem", description="Optimal control of distributed generation in pandapower.")
    parser.add_argument("--version", action="version", version=f"pp-eem {pp_eem.__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=command.meaning, description=command.meaning, allow_abbrev=False)
        subparser.set_defaults(command=name, parser=subparser)
        for add_flags in command.flag_groups:
            add_flags(subparser)
    return parser


def _arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    arguments, unknown = _parser().parse_known_args(argv)
    if unknown:
        unknown_flags = [word for word in unknown if word.startswith("-")]
        word = (unknown_flags or unknown)[0]
        what = f"the flag {word}" if unknown_flags else word
        hint = messages.suggestion(word, messages.flags_of(arguments.parser))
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
    with _without_garbage_collection():
        from pp_eem.cli import commands

    function: Callable[[argparse.Namespace], int] = getattr(commands, arguments.command.replace("-", "_"))
    known_flags = messages.flags_of(arguments.parser)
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
