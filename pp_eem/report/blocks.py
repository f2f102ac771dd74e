"""The parts of a page: one file that needs no network, for a desktop, a phone and a printer."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

from pp_eem.errors import EEMWarning, listed
from pp_eem.results.tables import NotKeptError

STYLE = """
body{font:16px/1.5 system-ui,sans-serif;color:#222;background:#fff;max-width:62rem;margin:2rem auto;padding:0 1rem}
h1{font-size:clamp(1.3rem,4vw,1.9rem);line-height:1.25} h1,p,li,dd{overflow-wrap:anywhere}
h2{font-size:1.25rem;margin-top:2.2rem;border-bottom:1px solid #ddd;break-after:avoid}
.answer{font-size:clamp(1rem,3vw,1.2rem);background:#eef5fa;padding:.8rem 1rem;border-left:4px solid #0072b2}
ul{padding-left:1.2rem} li{margin:.3rem 0} dt{font-weight:600} dd{margin:0 0 .5rem}
.pictures{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(100%,21rem),1fr));gap:.5rem 1rem}
img{width:100%;height:auto;break-inside:avoid} .large{display:block;max-width:42rem} .scroll{overflow-x:auto}
table{border-collapse:collapse;font-size:.88rem;margin:.6rem 0} th{background:#f5f5f5} tr{break-inside:avoid}
th,td{padding:.2rem .6rem;border-bottom:1px solid #e5e5e5;text-align:left;vertical-align:top}
td:first-child,th:first-child{position:sticky;left:0;min-width:7rem} td:first-child{background:#fff}
.bad{color:#c0392b;font-weight:600} .small{color:#555;font-size:.88rem}
@media(min-width:40rem){dl{display:grid;grid-template-columns:11rem 1fr;gap:0 1rem}}
@media print{body{font-size:10pt;margin:0;max-width:none} .scroll{overflow:visible} table{font-size:8pt}
th,td{padding:.1rem .3rem} .pictures{display:block} .pictures img{width:49%} .large{max-width:13cm}}
"""
PANEL_INCHES = (5.0, 3.2)
"""Its letters can still be read at the width of a phone."""
LEFT_OUT = '<p class="small left-out">'
Panel = tuple[str, Callable[[Axes], object]]


def page(title: str, period: str, answer: Sequence[str], sections: Mapping[str, object]) -> str:
    """The first sentence of `answer` stands out. A section without content is left out."""
    if short := [repr(heading) for heading, content in sections.items() if LEFT_OUT in str(content)]:
        warnings.warn(
            f"The report leaves out what needs a table that was not kept, in {listed(short, 20)}. "
            "It names each table. Add those to keep=, or leave that out.",
            EEMWarning,
            stacklevel=2,
        )
    body = "".join(f"<h2>{heading}</h2>{content}\n" for heading, content in sections.items() if content)
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{escape(title)}</title>'
        f'<meta name="viewport" content="width=device-width,initial-scale=1"><style>{STYLE}</style></head><body>\n'
        f'<h1>{escape(title)}</h1>{small(period)}<p class="answer">{_text(answer[0])}</p>'
        f"{bullets(answer[1:])}\n{body}</body></html>\n"
    )


def _text(words: object) -> str:
    return escape(str(words), quote=False)


def small(text: str) -> str:
    return f'<p class="small">{_text(text)}</p>' if text else ""


def left_out(error: NotKeptError, what: str) -> str:
    """In place of a part. `page` warns of it."""
    return f"{LEFT_OUT}{what}: {_text(error)}</p>"


def bullets(sentences: Iterable[str]) -> str:
    items = "".join(f"<li>{_text(sentence)}</li>" for sentence in sentences)
    return items and f"<ul>{items}</ul>"


def terms(meanings: Mapping[str, str]) -> str:
    items = "".join(f"<dt>{_text(term)}</dt><dd>{_text(meaning)}</dd>" for term, meaning in meanings.items() if meaning)
    return items and f"<dl>{items}</dl>"


def table(header: Sequence[object], rows: Sequence[Sequence[object]]) -> str:
    def cell(value: object) -> str:
        return f"<td{' class=bad' if value in ('no', 'fail') else ''}>{_text(value)}</td>"

    head = "".join(f"<th>{_text(word)}</th>" for word in header)
    body = "".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in rows)
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead>{body}</table></div>'


def pictures(panels: Sequence[Panel], share_y: bool = False) -> str:
    """Each panel is a picture of its own, so that a narrow page can put one below the other."""
    try:
        drawn = [_draw(panel, PANEL_INCHES) for panel in panels]
    except NotKeptError as error:
        return left_out(error, "A picture is left out")
    if share_y and drawn:
        low, high = zip(*(ax.get_ylim() for ax in drawn), strict=True)
        for ax in drawn:
            ax.set_ylim(min(low), max(high))
    return f'<div class="pictures">{"".join(map(_image, drawn))}</div>' if drawn else ""


def large_picture(panel: Panel, height: float) -> str:
    try:
        return _image(_draw(panel, (5.6, height)), dpi=150, attributes=' class="large"')
    except NotKeptError as error:
        return left_out(error, "A picture is left out")


def _draw(panel: Panel, inches: tuple[float, float]) -> Axes:
    title, draw = panel
    ax = Figure(figsize=inches).add_subplot()
    draw(ax)
    ax.set_title(title, fontsize="medium")
    return ax


def _image(ax: Axes, dpi: int = 120, attributes: str = "") -> str:
    image, figure = io.BytesIO(), ax.figure
    assert isinstance(figure, Figure)
    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    # A figure with a layout engine of its own is measured twice and drawn twice, which doubles a report's time.
    TightLayoutEngine(pad=0.4).execute(figure)
    canvas.print_png(image, metadata={"Software": None})  # type: ignore[no-untyped-call]
    described = escape(": ".join(filter(None, [ax.get_title(), ax.get_ylabel() or ax.get_xlabel() or "Map"])))
    return (
        f'<img{attributes} alt="{described}" src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">'
    )
