import subprocess
import sys

import pandas as pd

from tests.cli.test_commands import run
from tests.market.simulated_quotes import simulate


def inspect(table, tmp_path, *flags):
    table.to_csv(tmp_path / "table.csv", index=False)
    done = run("inspect", tmp_path / "table.csv", *flags)
    assert done.exit_code == 0, done.output
    return " ".join(done.output.split())


def test_each_expiry_has_its_forward_or_its_problem(tmp_path):
    table = pd.concat([simulate(days=30, strikes=[990, 1000]), simulate(strikes=range(900, 1100, 10))])
    text = inspect(table.assign(date="2024-01-02", spot=992.5), tmp_path)
    assert "Spot: 992.5" in text and "Date: 2024-01-02" in text and "Columns read" in text
    assert "2024-02-01 30 4 0 - Too few usable strikes" in text
    assert "2024-04-02 91 40 20 1000" in text and "`--expiry`" in text


def test_missing_facts_are_asked_for_by_flag(tmp_path):
    table = simulate().drop(columns="tau")
    assert "Add `--date` and `--expiry`, or `--days`" in inspect(table, tmp_path)
    assert "Add `--date`, or `--days`" in inspect(table.assign(expiry="2024-04-02"), tmp_path)
    assert "To fit a density" not in inspect(table, tmp_path, "--days", 91)


def test_a_long_panel_is_abridged(tmp_path):
    one = simulate(strikes=range(900, 1100, 20))
    text = inspect(
        pd.concat(one.assign(date=day) for day in pd.date_range("2024-01-01", periods=70)), tmp_path
    )
    assert "2 of 70" in text and "`--date`" in text


def test_a_price_history(tmp_path):
    text = inspect(pd.DataFrame({"Date": pd.bdate_range("2024-01-01", periods=50), "Close": 7.5}), tmp_path)
    assert "50 rows" in text and "2024-01-01 to 2024-03-08" in text and "weekdays" in text


def test_a_table_that_is_neither_gets_both_reasons(tmp_path):
    (tmp_path / "table.csv").write_text("colour,size\nred,1\nblue,2\n")
    done = run("inspect", tmp_path / "table.csv")
    assert done.exit_code == 2 and "As option quotes" in done.output and "As a price history" in done.output


def test_pymc_is_not_imported(tmp_path):
    simulate().to_csv(tmp_path / "table.csv", index=False)
    command = [sys.executable, "-X", "importtime", "-m", "stateprice", "inspect", tmp_path / "table.csv"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "pandas" in imports and "pymc" not in imports and "matplotlib" not in imports
