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
from typing import Any, NoReturn

import pp_eem
from pp_eem.cli import flags, messages, settings
from pp_eem.errors import EEMError, EEMWarning

_STUDY = (flags.data, settings.limits, settings.control, flags.out)
_COMPARING = (flags.data, settings.limits, partial(settings.control, engine=None), flags.out, flags.parallel)
COMMANDS: dict[str, tuple[str, Sequence[Callable[[argparse.ArgumentParser], None]]]] = {
    "demo": (
        "Show no control, each fixed band, averaging and volt-var side by side, on nine SimBench days.",
        (flags.out,),
    ),
    "check": (
        "Say what would be controlled, with which ratings and limits, and what stands in the way.",
        (flags.net, flags.data, settings.limits, settings.model),
    ),
    "run": ("Run one scheme, and write its results, summary and picture.", (flags.net, flags.scheme, *_STUDY)),
    "compare": (
        "Compare no control, volt-var, control at each band and ergodic control, and write a report.",
        (flags.net, flags.comparison, *_COMPARING),
    ),
    "remedies": (
        "Find which measure pays: reactive power, averaging, taps, the transformers' thermal reserve, or batteries.",
        (flags.net, *_COMPARING),
    ),
    "hosting-capacity": (
        "Find how large the plants may be, within all limits and a share of curtailment.",
        (flags.net, flags.hosting, *_COMPARING),
    ),
    "study": (
        "Run many nets, schemes and seeds in parallel. Start it again to resume.",
        (flags.many, *_STUDY, flags.parallel),
    ),
    "validate": (
        "Run a year on the ten SimBench LV and MV grids, deterministic and ergodic. Start it again to resume.",
        (flags.validation, flags.out, flags.parallel),
    ),
    "paper": (
        "Reproduce figures 2 to 8 of Wang et al. (2016), with a table of our values beside theirs.",
        (flags.measured_data, flags.out, flags.parallel),
    ),
}
"""The help and the groups of flags of each function in `commands.py`."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if choice := re.search(r"invalid choice: '(.*?)' \(choose from (.*)\)", message):
            message += messages.suggestion(choice[1], re.findall(r"[\w-]+", choice[2]))
        self.exit(
            2, f"{self.prog}: error: {message}{'' if message.endswith(('.', '?')) else '.'} See {self.prog} --help.\n"
        )


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="pp-eem", description="Optimal control of distributed generation in pandapower.")
    parser.add_argument("--version", action="version", version=f"pp-eem {pp_eem.__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, (meaning, groups) in COMMANDS.items():
        command = subparsers.add_parser(name, help=meaning, description=meaning, allow_abbrev=False)
        command.set_defaults(command=name, parser=command)
        for add in groups:
            add(command)
    return parser


def _arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    arguments, unknown = _parser().parse_known_args(argv)
    if unknown:
        word = next((word for word in unknown if word.startswith("-")), unknown[0])
        hint = messages.suggestion(word, messages.flags_of(arguments.parser))
        arguments.parser.error(f"{'the flag ' * word.startswith('-')}{word} is unknown{hint}")
    return arguments


def _never_fail_to_print() -> None:
    """Redirected output on Windows takes only the letters of one code page."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")


def main(argv: Sequence[str] | None = None) -> int:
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
    # These take seconds to import, which the help and a wrong flag need not wait for.
    with _without_garbage_collection():
        from tqdm import tqdm

        from pp_eem.cli import commands

    function: Callable[[argparse.Namespace], int] = getattr(commands, arguments.command.replace("-", "_"))
    known = messages.flags_of(arguments.parser)
    said = set()

    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, EEMWarning) and str(message) not in said:
            said.add(str(message))
            tqdm.write(f"pp-eem: warning: {messages.with_flags(str(message), known)}", file=sys.stderr)

    logging.disable(logging.ERROR)  # pandapower logs each diverged step; we warn of them once
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", EEMWarning)
            warnings.showwarning = show
            return function(arguments)
    except (EEMError, OSError) as error:
        print(f"pp-eem: error: {messages.with_flags(' '.join(str(error).split()), known)}", file=sys.stderr)
        return 1
    finally:
        logging.disable(logging.NOTSET)
