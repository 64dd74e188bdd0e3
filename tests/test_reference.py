"""The reference pages list what the code has, no more and no less."""

import ast
import inspect
import re
from dataclasses import fields
from pathlib import Path

import pytest
from typer.main import get_command

import stateprice as sp
from stateprice.cli import app

ROOT = Path(__file__).parents[1]
API, CHECKS, COMMANDS, REPLICATION = (
    (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")
    for name in ("api", "checks", "commands", "replication")
)
PUBLIC = {name: getattr(sp, name) for name in sp.__all__}
FUNCTIONS = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each)}
RESULTS = [each for each in PUBLIC.values() if inspect.isclass(each) and sp.Result in each.__mro__[1:]]


def quoted(text):
    return set(re.findall(r"`(\w+)(?:\(\))?`", text))


def attributes(kind):
    return {name for name in (*dir(kind), *(each.name for each in fields(kind))) if name[0] != "_"}


def signature(function):
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(bare)).replace("'", '"')


def test_the_signatures_are_the_real_ones():
    listed = "".join(re.findall(r"```text\n(.*?)```", API, flags=re.DOTALL)).replace("\n    ", " ")
    assert set(listed.splitlines()) == {name + signature(each) for name, each in FUNCTIONS.items()}
    assert PUBLIC.keys() - FUNCTIONS.keys() <= quoted(API)


@pytest.mark.parametrize("kind", RESULTS, ids=lambda kind: kind.__name__)
def test_each_result_lists_its_attributes(kind):
    (row,) = re.findall(rf"^\| `{kind.__name__}` \|(.*)", API, flags=re.MULTILINE)
    assert quoted(row) - {"load"} == attributes(kind) - attributes(sp.Result)


def test_every_fit_takes_a_seed_and_a_progress_bar():
    for name, function in FUNCTIONS.items():
        if name.startswith("fit_"):
            parameters = inspect.signature(function).parameters
            assert (parameters["random_seed"].default, parameters["progressbar"].default) == (None, True)


def test_every_flag_is_listed():
    listed = set(re.findall(r"--[\w-]+|-o\b", COMMANDS + REPLICATION))
    for name, command in get_command(app).commands.items():
        for option in command.params:
            spellings = {*option.opts, *option.secondary_opts}
            assert option.param_type_name == "argument" or spellings & listed, (name, spellings)


def test_every_check_is_explained():
    explained = quoted(" ".join(re.findall(r"^\|[^|]*", CHECKS, flags=re.MULTILINE)))
    named = {
        node.args[0].value
        for path in (ROOT / "stateprice").rglob("*.py")
        if path.parent.name != "studies"
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Check"
        if isinstance(node.args[0], ast.Constant)
    }
    assert len(named) > 50
    assert named - {name.removeprefix("physical_") for name in explained} == set()
