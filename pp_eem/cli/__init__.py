"""The `pp-eem` command."""

import argparse
import io
import logging
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from tqdm import tqdm

import pp_eem
from pp_eem.cli import commands, flags, messages, settings
from pp_eem.errors import EEMError, EEMWarning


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
    study = (flags.data, settings.limits, settings.control, flags.out)
    for function, groups in (
        (commands.demo, (flags.out,)),
        (commands.check, (flags.net, flags.data, settings.limits)),
        (commands.run, (flags.net, flags.scheme, *study)),
        (commands.compare, (flags.net, flags.comparison, *study, flags.parallel)),
        (commands.study, (flags.many, *study, flags.parallel)),
        (commands.validate, (flags.validation, flags.out, flags.parallel)),
        (commands.paper, (flags.measured_data, flags.out, flags.parallel)),
    ):
        command = subparsers.add_parser(
            function.__name__, help=function.__doc__, description=function.__doc__, allow_abbrev=False
        )
        command.set_defaults(function=function, parser=command)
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
            return arguments.function(arguments)
    except (EEMError, OSError) as error:
        print(f"pp-eem: error: {messages.with_flags(' '.join(str(error).split()), known)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("pp-eem: interrupted. What was finished is saved.", file=sys.stderr)
        return 130
    finally:
        logging.disable(logging.NOTSET)
