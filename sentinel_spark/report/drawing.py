"""Matplotlib figures as inline SVG, with their words kept as text."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from markupsafe import Markup, escape
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct with colour blindness.
# Each also has its own marker or line.
BLUE = "#0072b2"
VERMILION = "#d55e00"
GREEN = "#009e73"
GREY = "#767676"
BLACK = "#1b1b1b"

# Widths in inches.
HALF = 4.6
FULL = 9.4
SMALL = 2.35

_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "report",
    "text.parse_math": False,
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.5,
    "lines.markersize": 5.5,
}
_LONGEST_LABEL = 26


@dataclass(frozen=True)
class Key:
    """An entry of a legend. The page sets it as text, so that a long label wraps."""

    symbol: str
    colour: str
    label: str


@dataclass(frozen=True)
class Plot:
    title: str
    svg: Markup
    keys: Sequence[Key] = ()
    note: str = ""


@contextmanager
def drawing() -> Iterator[None]:
    """The report's style, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser draws the text, with its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def new_axes(
    width: float, height: float, left: float = 0.7, bottom: float = 0.5, **labels: Any
) -> Axes:
    """Margins are in inches, since measuring the text would take longer than drawing the figure."""
    box = (left / width, bottom / height, 1 - (left + 0.18) / width, 1 - (bottom + 0.1) / height)
    axes = Figure((width, height)).add_axes(box, **labels)
    # Unless it is given a place, matplotlib lays out the ticks again to place even an empty label.
    for axis in (axes.xaxis, axes.yaxis):
        if not axis.get_label_text():
            axis.set_label_coords(0, 0)
    return axes


def _shortened(label: str) -> str:
    if len(label) <= _LONGEST_LABEL:
        return label
    return f"{label[:12]}\N{HORIZONTAL ELLIPSIS}{label[-13:]}"


def row_axes(labels: Sequence[str], xlabel: str) -> Axes:
    """Axes with a row for each label, from the top down."""
    short = [_shortened(label) for label in labels]
    left = 0.25 + 0.075 * max(map(len, short))
    height = 0.75 + 0.2 * max(len(labels), 5)
    axes = new_axes(HALF, height, left, xlabel=xlabel, ylim=(len(labels) - 0.4, -0.6))
    axes.set_yticks(range(len(labels)), short)
    axes.tick_params(axis="y", length=0)
    return axes


def as_svg(axes: Axes, alternative: str) -> Markup:
    """`alternative` says what the figure shows to a reader who cannot see it."""
    figure = axes.figure
    assert isinstance(figure, Figure)
    text = io.StringIO()
    no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    figure.savefig(text, format="svg", metadata=no_metadata)
    width, height = figure.get_size_inches() * 72
    body = text.getvalue().partition("<svg")[2].partition(">")[2]
    # In a page, matplotlib's style sheet would apply to everything, and its groups' ids would
    # repeat.
    body = re.sub(r"<style.*?</style>", "", body, count=1, flags=re.DOTALL)
    body = re.sub(r"\s*\n\s*", " ", re.sub(r'<g id="[^"]*"', "<g", body))
    start = (
        f'<svg viewBox="0 0 {width:g} {height:g}" role="img" aria-label="{escape(alternative)}">'
    )
    return Markup(start + body)
