"""The one look of all figures, applied without a lasting change to matplotlib's settings or back end."""

import io
import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from stateprice.reports.page import Chart

# Okabe and Ito's palette, which colour-blind readers can tell apart. Dashes differ too, for grey print.
BLUE, ORANGE, GREEN, PINK, SKY, RED = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"
INK, GREY, SHADE = "#1F2933", "#66707A", "#ECEEF0"
SERIES = (BLUE, ORANGE, GREEN, PINK, SKY, RED)
# Beyond this many marks, a bitmap is smaller than their outlines.
MANY_MARKS = 400

# In inches. A panel is half a desktop page wide, and its text is still legible across a phone.
_PANEL, _ALONE = (4.6, 3.5), (7.5, 4.6)
_LONGEST_LABEL = 44
_STYLE = {
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    # Labels hold users' column names, in which a dollar sign is a dollar sign.
    "text.parse_math": False,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.xmargin": 0.02,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "lines.linewidth": 1.6,
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.7,
    "svg.fonttype": "none",
    # Otherwise the ids are random, and one result would give differing files.
    "svg.hashsalt": "stateprice",
}


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def figure(chart: Chart) -> Figure:
    """A chart on its own, under its title."""
    with _styled():
        drawn = _draw(chart, _ALONE, legend_columns=4)
        drawn.axes[0].set_title(label(chart.title, 80), loc="left", fontweight="bold")
    return drawn


def svg(chart: Chart) -> bytes:
    """A chart as a panel of a page."""
    buffer = io.BytesIO()
    with _styled(), warnings.catch_warnings():
        # The browser sets the text, and has fonts for scripts that matplotlib's lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        _draw(chart, _PANEL, legend_columns=2).savefig(buffer, format="svg", dpi=130, metadata={"Date": None})
    return buffer.getvalue()


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]):
        yield


def _draw(chart: Chart, size: tuple[float, float], legend_columns: int) -> Figure:
    drawn = NotebookFigure(figsize=size, layout="constrained")
    axes = drawn.add_subplot()
    axes.locator_params(nbins=6)
    chart.draw(axes)
    # Below the axes, a legend hides no data whatever the curves' shape.
    if axes.get_legend_handles_labels()[0]:
        drawn.legend(loc="outside lower center", ncols=legend_columns)
    return drawn


def label(text: str, width: int = _LONGEST_LABEL) -> str:
    """A user's text made fit for a figure: wrapped, of bounded length, and free of what XML forbids."""
    text = re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)
    return textwrap.fill(text, width, max_lines=2, placeholder=" …")


def time_axis(axes: Axes, times: pd.Index | pd.Series) -> None:
    """Label the x axis for these dates or steps."""
    dated = times.dtype.kind == "M"
    axes.set_xlabel("Date" if dated else "Step")
    if dated:
        axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=8))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def log_scale(axes: Axes, which: str, low: float, high: float) -> None:
    """Make the "x" or "y" axis logarithmic between two limits, with a few plain numbers as its ticks."""
    axes.set(**{f"{which}scale": "log", f"{which}lim": (low, high)})
    axis: Axis = getattr(axes, f"{which}axis")
    decades = np.log10(high / low)
    if decades < 0.8:
        axis.set_major_locator(MaxNLocator(5))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2.4 else (1,), numticks=7))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.6g}".replace("e-0", "e−")))


def shade_outside(axes: Axes, low: float, high: float, name: str) -> None:
    """Grey out what the x axis shows below `low` and above `high`, and keep its limits."""
    left, right = axes.get_xlim()
    for i, span in enumerate((a, b) for a, b in ((left, low), (high, right)) if a < b):
        axes.axvspan(*span, color=SHADE, lw=0, zorder=0, label=None if i else name)
    axes.set_xlim(left, right)
