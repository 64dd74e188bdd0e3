"""The sections that close every report."""

from collections.abc import Mapping, Sequence

import pandas as pd

from stateprice._result import Result
from stateprice.reports.page import Bullets, Section, Table, Verdicts


def closing_sections(result: Result, references: Sequence[str]) -> list[Section]:
    settings = _pairs(
        "Settings", "Option", result.settings, "The same data, settings and `random_seed` repeat this fit."
    )
    versions = _pairs("Software that made the fit", "Package", result.versions)
    return [
        Section("All checks", [Verdicts(result.checks)]),
        Section("Settings and versions", [settings, versions]),
        Section("References", [Bullets(sorted(set(references)))]),
    ]


def _pairs(title: str, heading: str, values: Mapping[str, object], note: str = "") -> Table:
    rows = [(name, _setting(value)) for name, value in values.items()]
    return Table(title, pd.DataFrame(rows, columns=[heading, "Value"]), note)


def _setting(value: object) -> str:
    if value is None:
        return "not set"
    return f"{value:.8g}" if isinstance(value, float) else str(value)
