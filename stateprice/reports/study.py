"""The report of a `Study`."""

from functools import partial
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from stateprice.reports import references
from stateprice.reports.page import Chart, Page, Section, Table
from stateprice.reports.style import SERIES, label
from stateprice.studies.study import Comparison, Study

_REFERENCES = {
    "diffusion": (references.HAERDLE_KLEINOW,),
    "hypergeometric": (references.ABADIR_ROCKINGER,),
    "shape": (references.GRITH_HAERDLE_PARK,),
    "bands": (references.ROOKLEY, references.HAERDLE_OKHRIN_WANG),
    "bandwidth": (references.ZHANG_BROOKS_KING,),
    "density": (references.BREEDEN_LITZENBERGER, references.ROOKLEY, references.HAERDLE_OKHRIN_WANG),
}


def findings(study: Study) -> list[str]:
    return list(study.findings)


def charts(study: Study) -> dict[str, Chart]:
    caption = "How the figure varies from one simulated sample to the next."
    return {
        f"runs:{name}": Chart(name, caption, partial(_histograms, name=name, values=values))
        for name, values in study.distributions.items()
    }


def curves(study: Study) -> dict[str, pd.DataFrame]:
    return {stem: table.figures for stem, table in study.tables.items()} | (
        {"runs": study.runs} if len(study.runs) else {}
    )


def page(study: Study) -> Page:
    count = f" · {len(study.runs):,} simulated runs" if len(study.runs) else ""
    return Page(
        title=study.title,
        subtitle=f"stateprice replicate {study.name}{count}",
        sections=[
            Section("Design", [study.design]),
            *(Section(table.title, [_table(table)]) for table in study.tables.values()),
            *([Section("The runs", list(charts(study).values()))] if study.distributions else []),
        ],
        references=_REFERENCES.get(study.name, ()),
    )


def _table(table: Comparison) -> Table:
    return Table("", table.cells().reset_index(), table.note)


def _histograms(axes: Axes, name: str, values: pd.DataFrame) -> None:
    edges = np.histogram_bin_edges(values.melt()["value"].dropna(), min(40, 8 + len(values) // 4))
    for (case, column), colour in zip(values.items(), cycle(SERIES)):
        counts = np.histogram(column.dropna(), edges)[0]
        axes.stairs(counts, edges, fill=True, color=colour, alpha=0.55, label=label(str(case)))
    axes.set(xlabel=label(name), ylabel="Runs")
