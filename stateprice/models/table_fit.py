"""A bandwidth fit that remembers the table it was read from."""

from dataclasses import dataclass, fields

import pandas as pd

from stateprice.market.regression import Regression
from stateprice.models.bandwidth_fit import BandwidthFit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TableFit(BandwidthFit):
    """What ``stateprice bandwidth`` saves: a `BandwidthFit` with all that its report says of the file.

    Attributes
    ----------
    source, response : str
        The names of the file and of the response's column.
    notes : tuple of str
        What was inferred in reading, and which rows were dropped.
    points : DataFrame or None
        The rows to predict at, indexed by their line.
    """

    source: str
    response: str
    notes: tuple[str, ...]
    points: pd.DataFrame | None


def with_table(
    fit: BandwidthFit, data: Regression, source: str, points: pd.DataFrame | None, notes: tuple[str, ...]
) -> TableFit:
    """The fit of `data`, with its provenance. `notes` are those of the points."""
    content = {field.name: getattr(fit, field.name) for field in fields(fit)}
    chosen = {"weights": data.weights, "groups": data.groups}
    content["settings"] = {**fit.settings, **{k: None if v is None else v.name for k, v in chosen.items()}}
    return TableFit(
        **content, source=source, response=str(data.y.name), notes=(*data.notes, *notes), points=points
    )
