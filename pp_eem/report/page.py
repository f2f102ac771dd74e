"""A report: one file that needs no network, for a desktop, a phone and a printer."""

import warnings
from collections.abc import Callable

from matplotlib.figure import Figure

from pp_eem.errors import EEMWarning, listed
from pp_eem.report import blocks, pictures
from pp_eem.report.answer import Answer
from pp_eem.results.tables import NotKeptError

STYLE = """
body{font:16px/1.45 system-ui,sans-serif;color:#222;background:#fff;max-width:66rem;margin:1rem auto;padding:0 1rem}
h1{font-size:clamp(1.15rem,4vw,1.8rem);line-height:1.25;margin:0} h1,p,li,dd{overflow-wrap:anywhere} p{margin:.6rem 0}
h2{font-size:1.25rem;margin-top:2rem;border-bottom:1px solid #ddd;break-after:avoid}
.first{display:grid;gap:0 2rem;align-content:start} .first img{max-width:34rem}
.answer{font-size:clamp(1rem,2.4vw,1.2rem);background:#eef5fa;padding:.6rem .8rem;border-left:4px solid #0072b2}
ul{padding-left:1.2rem} li{margin:.3rem 0} dt{font-weight:600} dd{margin:0 0 .5rem}
.pictures{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(100%,22rem),1fr));gap:.8rem 2rem}
img{width:100%;height:auto;break-inside:avoid}
table{border-collapse:collapse;font-size:.88rem;margin:.6rem 0} th{background:#f5f5f5} tr{break-inside:avoid}
th,td{padding:.2rem .6rem;border-bottom:1px solid #e5e5e5;text-align:left;vertical-align:top}
td:first-child,th:first-child{position:sticky;left:0;min-width:7rem} td:first-child{background:#fff}
.brief td+td{white-space:nowrap} .bad{color:#c0392b;font-weight:600} .small{color:#555;font-size:.88rem}
summary{cursor:pointer;font-weight:600;padding:.5rem 0} details{border-bottom:1px solid #e5e5e5}
@media(min-width:40rem){dl{display:grid;grid-template-columns:13rem 1fr;gap:0 1rem}}
@media(min-width:56rem){body{margin-top:2rem} .first{grid-template-columns:1fr 1fr;grid-template-rows:auto 1fr}
.picture{grid-area:1/2/3/3;margin-top:.6rem}}
@media print{body{font-size:10pt;margin:0;max-width:none} .scroll{overflow:visible!important} table{font-size:8pt}
th,td{padding:.1rem .3rem} .pictures{display:block} .pictures img{width:49%} .first img{max-width:11cm}
::details-content{content-visibility:visible}}
"""

Part = Callable[[], str]
"""It makes some HTML, or none where it does not apply. It may need a table that was not kept."""


class Page:
    """It opens with the answer, what is in the way, and one picture. Sections follow, and then the folded ones."""

    def __init__(self, title: str, period: str, answer: Answer, picture: Callable[[], Figure], caveat: str) -> None:
        self._title = title
        self._sections: list[str] = []
        self._folded: list[str] = []
        self._incomplete: list[str] = []
        """The headings under which something is left out."""
        image = self._made("The first picture", lambda: pictures.image(picture()))
        terms = "".join(blocks.led_by(term, meaning, "small") for term, meaning in answer.terms.items())
        self._first_screen = (
            f'<h1>{blocks.text(title)}</h1>{blocks.small(period)}<div class="first"><div>'
            f"{blocks.paragraph(answer.headline, 'answer')}{blocks.led_by('In the way', answer.obstacle, 'obstacle')}"
            f"{blocks.led_by('Note', caveat, 'caveat')}"
            f'{blocks.bullets(answer.failures)}</div><div class="picture">{image}</div><div>{terms}</div></div>'
        )

    def add(self, heading: str, *parts: Part) -> None:
        """Add a section, unless it has no content."""
        content = self._made(heading, *parts)
        if content:
            self._sections.append(f"<h2>{blocks.text(heading)}</h2>{content}")

    def fold(self, heading: str, *parts: Part) -> None:
        """Add a section for experts, which opens with a click, unless it has no content."""
        content = self._made(heading, *parts)
        if content:
            self._folded.append(blocks.folded(heading, content))

    def _made(self, heading: str, *parts: Part) -> str:
        pieces = []
        for part in parts:
            try:
                pieces.append(part())
            except NotKeptError as error:
                pieces.append(blocks.small(f"Left out: {error}"))
                self._incomplete.append(heading)
        return "".join(dict.fromkeys(pieces))

    def html(self) -> str:
        """Return the whole file, and warn of what it leaves out."""
        if self._incomplete:
            headings = listed(map(repr, dict.fromkeys(self._incomplete)), 20)
            warnings.warn(
                f"The report leaves out what needs a table that was not kept, in {headings}. "
                "It names each table. Add those to keep=, or leave that out.",
                EEMWarning,
                stacklevel=2,
            )
        body = "\n".join([self._first_screen, *self._sections, "<h2>More detail</h2>", *self._folded])
        return (
            f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{blocks.text(self._title)}</title>'
            f'<meta name="viewport" content="width=device-width,initial-scale=1"><style>{STYLE}</style></head>'
            f"<body>\n{body}\n</body></html>\n"
        )
