"""stateprice against oipd: held-out prices on real chains, known densities on simulated ones, and time.

Usage: python benchmarks/peer_oipd.py DATA_FOLDER OIPD_PYTHON

Each tool runs with its defaults, in a process of its own on one thread, from the same file of cases.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from peer_oipd_cases import GRID, LEVELS, Case, real_cases, simulated_cases

OIPD_VERSION = "2.0.4"
SETUP = (
    "oipd needs an environment of its own. Make one, and pass oipd-env/bin/python:\n"
    f"  python -m venv oipd-env && oipd-env/bin/python -m pip install oipd=={OIPD_VERSION}"
)
TOOLS = ("stateprice", "oipd")
WORKER = Path(__file__).with_name("peer_oipd_worker.py")
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
TAILS = [f"{level:.0%} quantile" for level in LEVELS]
SCORES = ["error", "inside", "L1 error", *TAILS, "seconds"]


def ask(tool: str, python: str, cases: list[Case], **variables: str) -> dict[str, Any]:
    """The tool's version and answers, from a new process."""
    with tempfile.TemporaryDirectory() as folder:
        questions, answers = Path(folder, "cases.json"), Path(folder, "answers.json")
        questions.write_text(json.dumps([case.question() for case in cases]))
        environment = os.environ | ONE_THREAD | variables
        subprocess.run([python, WORKER, tool, questions, answers], env=environment, check=True)
        return json.loads(answers.read_text())


def score(case: Case, answer: dict[str, Any]) -> dict[str, Any]:
    """One tool's figures on one case; those that it gave no answer for are left out."""
    row = {"group": case.group, "name": case.name, "real": case.pdf is None, "failure": answer.get("error")}
    if case.pdf is None and "prices" in answer:
        price, targets = np.array(answer["prices"]), case.targets
        row["error"] = 1e4 * np.sqrt(np.mean((price - targets["price"]) ** 2)) / case.spot
        if targets["bid"].notna().all():
            row["inside"] = ((targets["bid"] <= price) & (price <= targets["ask"])).mean()
    if case.pdf is not None and "pdf" in answer:
        row["L1 error"] = np.trapezoid(np.abs(answer["pdf"] - case.pdf), np.linspace(*GRID))
        row |= dict(zip(TAILS, np.abs(answer["quantiles"] - case.quantiles), strict=True))
    return row | {"seconds": answer.get("seconds", np.nan)}


def both(scores: dict[str, pd.DataFrame], rows: pd.Index, figure: str) -> pd.DataFrame:
    """A column for each tool, over the cases where both have the figure."""
    return pd.DataFrame({tool: scores[tool].loc[rows, figure] for tool in TOOLS}).dropna()


def versus(pairs: pd.DataFrame, statistic: str, form: str, *, better: str = "min") -> str:
    """Our statistic and oipd's, the better in bold."""
    if pairs.empty:
        return ""
    values = pairs.agg(statistic)
    texts, best = [format(value, form) for value in values], format(values.agg(better), form)
    return " / ".join(f"**{text}**" if text == best and len(set(texts)) > 1 else text for text in texts)


def wins(pairs: pd.DataFrame) -> str:
    return f"{(pairs['stateprice'] < pairs['oipd']).sum()} of {len(pairs)}" if len(pairs) else ""


def accuracy_rows(scores: dict[str, pd.DataFrame], real: bool) -> list[dict[str, Any]]:
    cases, table = scores["oipd"].query("real == @real"), []
    for group, part in cases.groupby("group", sort=False):
        pairs = {figure: both(scores, part.index, figure) for figure in SCORES}
        failures = " / ".join(str(scores[tool].loc[part.index, "failure"].count()) for tool in TOOLS)
        if real:
            row = {"Chains": group, "Expiries": len(part), "No density": failures}
            row["Median error"] = versus(pairs["error"], "median", ".2f")
            row["Worst error"] = versus(pairs["error"], "max", ".2f")
            row["Ours is lower"] = wins(pairs["error"])
            row["Inside the spread"] = versus(pairs["inside"], "mean", ".0%", better="max")
        else:
            row = {"Market": group, "No density": failures}
            row["L1 error"] = versus(pairs["L1 error"], "mean", ".3f")
            row["Ours is lower"] = wins(pairs["L1 error"])
            row |= {tail: versus(pairs[tail], "mean", ".1f") for tail in TAILS}
        table.append(row)
    return table


def time_rows(scores: dict[str, pd.DataFrame], starts: dict[str, pd.DataFrame]) -> list[dict[str, Any]]:
    warm = {
        f"Warm fit, {'real' if real else 'simulated'} chains": both(scores, part.index, "seconds")
        for real, part in scores["oipd"].groupby("real", sort=False)
    }
    return [
        {
            "CPU seconds": name,
            "Median": versus(pairs, "median", ".2f"),
            "oipd's over ours": f"{pairs['oipd'].median() / pairs['stateprice'].median():.2g}",
        }
        for name, pairs in (warm | starts).items()
    ]


def cold_starts(pythons: dict[str, str], case: Case) -> dict[str, pd.DataFrame]:
    """CPU seconds from launch to the first answer, with our compiled kernels cached and without."""

    def seconds(tool: str, **variables: str) -> float:
        return ask(tool, pythons[tool], [case], **variables)["answers"][0]["since_launch"]

    cached = pd.DataFrame([{tool: seconds(tool) for tool in TOOLS} for _ in range(3)])
    with tempfile.TemporaryDirectory() as empty:
        compiling = cached.assign(stateprice=seconds("stateprice", NUMBA_CACHE_DIR=empty))
    return {"Import and first fit": cached, "The same, first time after installing": compiling}


def show(title: str, rows: list[dict[str, Any]]) -> None:
    if rows:
        header, *body = (f"| {' | '.join(map(str, r))} |" for r in [rows[0], *(r.values() for r in rows)])
        print(f"\n{title}\n", header, "|" + "---|" * len(rows[0]), *body, sep="\n")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(epilog=SETUP, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of real data")
    parser.add_argument("python", nargs="?", default="", help="the Python of oipd's environment")
    parser.add_argument("--expiries", type=int, default=3, help="the most expiries of each file")
    parser.add_argument("--runs", type=int, default=4, help="the runs of each simulated market and design")
    parser.add_argument("--clean", action="store_true", help="keep only real quotes with a bid and an ask")
    arguments = parser.parse_args()
    probe = [arguments.python, "-c", "from importlib.metadata import version; version('oipd')"]
    if not shutil.which(arguments.python) or subprocess.run(probe, capture_output=True).returncode:
        sys.exit(SETUP)
    if arguments.expiries and not (arguments.data / "chains").is_dir():
        parser.error(f"{arguments.data} has no folder `chains`. Without real data, add --expiries 0.")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    pythons = {"stateprice": sys.executable, "oipd": arguments.python}
    real = real_cases(arguments.data, arguments.expiries, arguments.clean) if arguments.expiries else ()
    cases = [*real, *simulated_cases(arguments.runs)]
    warm_up, scores = next(simulated_cases(1)), {}
    for tool, python in pythons.items():
        reply = ask(tool, python, [warm_up, *cases])
        print(tool, reply["version"], flush=True)
        rows = [score(case, answer) for case, answer in zip(cases, reply["answers"][1:], strict=True)]
        scores[tool] = pd.DataFrame(rows, columns=["group", "name", "real", "failure", *SCORES])
    print("\nEach pair of figures is stateprice / oipd.")
    show("Held-out root mean square error, in basis points of the spot", accuracy_rows(scores, real=True))
    show("Mean errors against the truth, with the forward at 1,000", accuracy_rows(scores, real=False))
    show("Time", time_rows(scores, cold_starts(pythons, warm_up)))
    print("\nFailures and refusals\n")
    for tool, table in scores.items():
        for row in table.dropna(subset="failure").itertuples():
            print(f"- {tool}, {row.group} ({row.name}): {row.failure}")


if __name__ == "__main__":
    main()
