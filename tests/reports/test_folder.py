import csv

import numpy as np
import pandas as pd

from stateprice.reports.folder import strict_json, write_csv


def test_text_cannot_become_a_formula_and_numbers_stay_numbers(tmp_path):
    texts = ["=1+1", "+a", "-a", "@a", " =a", "\ta"]
    table = pd.DataFrame({"=x": [*texts, "a\r=1"], "y": -1.5}).astype({"=x": "category"})
    write_csv(table, tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert rows == [["'=x", "y"], *([f"'{text}", "-1.5"] for text in texts), ["a\r=1", "-1.5"]]


def test_json_has_null_for_what_is_not_finite():
    value = {"a": (np.nan, np.array([np.inf, 1.0]), np.int64(2)), 1: [pd.NaT, pd.Timestamp("2024-01-02")]}
    assert strict_json(value) == {"a": [None, [None, 1.0], 2], "1": [None, "2024-01-02T00:00:00"]}
