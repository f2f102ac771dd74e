"""The parser of a command: a short help, a full one, and errors of one line."""

import argparse
import copy
from collections.abc import Collection
from functools import partial
from typing import Any, NoReturn

from pp_eem.cli import messages

HELP_COLUMN = 24
"""Where the text about a flag begins."""


class Parser(argparse.ArgumentParser):
    """`--help` shows the `usual` flags, and `--help-all` all of them. Without `usual`, both show all."""

    def __init__(self, usual: Collection[str] | None = None, **options: Any) -> None:
        formatter = partial(_Formatter, max_help_position=HELP_COLUMN)
        super().__init__(formatter_class=formatter, add_help=False, **options)
        self._usual = usual
        self.add_argument("-h", "--help", action="help", help=argparse.SUPPRESS)
        self.add_argument("--help-all", action=_FullHelp, nargs=0, default=argparse.SUPPRESS, help=argparse.SUPPRESS)

    @property
    def flags(self) -> list[str]:
        """All its flags, such as `--q-max`."""
        return [word for action in self._actions for word in action.option_strings if word.startswith("--")]

    def format_help(self) -> str:
        """Return the help with the usual flags alone."""
        if self._usual is None:
            return self.format_full_help()
        short = Parser(prog=self.prog, description=self.description, epilog=self.epilog)
        hidden = 0
        for action in self._actions:
            if not action.option_strings or action.option_strings[-1] in self._usual:
                short._add_action(copy.copy(action))
            elif action.help != argparse.SUPPRESS:
                hidden += 1
        text = short.format_full_help()
        return f"{text}\n--help-all shows {hidden} more flags.\n" if hidden else text

    def format_full_help(self) -> str:
        """Return the help with all flags."""
        return super().format_help()

    def error(self, message: str) -> NoReturn:
        """Print the message as one line, and exit with code 2."""
        if not message.endswith((".", "?")):
            message += "."
        self.exit(2, f"{self.prog}: error: {message} See {self.prog} --help.\n")

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        """Refuse a value that is none of the choices, and suggest the nearest."""
        if action.choices is not None and value not in action.choices:
            known = list(action.choices)
            hint = messages.suggestion(str(value), known)
            raise argparse.ArgumentError(action, f"{value!r} is none of {', '.join(known)}{hint}")


class _FullHelp(argparse.Action):
    def __call__(self, parser: Any, *_: Any) -> None:  # type: ignore[override]
        print(parser.format_full_help(), end="")
        parser.exit()


class _Formatter(argparse.HelpFormatter):
    """It keeps the usage to one line, and does not break an example, so that it can be copied."""

    def add_usage(self, usage: str | None, actions: Any, groups: Any, prefix: str | None = None) -> None:
        """Give the arguments without the flags, which are listed below."""
        arguments = [action.metavar for action in actions if not action.option_strings]
        super().add_usage(" ".join(["%(prog)s", *arguments, "[flags]"]), [], [], prefix)

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        lines = []
        for line in text.splitlines():
            is_example = line.startswith(" ")
            lines.append(line if is_example else super()._fill_text(line, width, indent))
        return "\n".join(lines)
