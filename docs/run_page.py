"""Run the Python of a page as its reader would. The tests do that, and `make pictures` to draw the tutorial's."""

import os
import re
import tempfile
from pathlib import Path
from typing import Any

from matplotlib import pyplot

from pp_eem import cli

DOCS = Path(__file__).resolve().parent


def run_page(page: Path) -> dict[str, Any]:
    """Run the page's `pp-eem` commands and then its Python blocks in the working folder. Return their names."""
    text = page.read_text(encoding="utf-8")
    for command in re.findall(r"^pp-eem (.*)", text, re.MULTILINE):
        if cli.main(command.split()):
            raise RuntimeError(f"pp-eem {command} failed.")
    names: dict[str, Any] = {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(block, page.name, "exec"), names)
    return names


def draw_tutorial() -> None:
    """Save the figures that the tutorial makes, under the names by which it shows them."""
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        run_page(DOCS / "tutorial.md")
        os.chdir(DOCS)
    for number in pyplot.get_fignums():
        pyplot.figure(number).savefig(DOCS / "pictures" / f"tutorial-{number}.png", dpi=100)


if __name__ == "__main__":
    draw_tutorial()
