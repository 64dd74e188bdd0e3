import pytest

from stateprice.cli.messages import as_flags, printable

OPTIONS = {"expiry", "min_days", "columns", "dayfirst", "rate", "sampler"}


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("Choose `expiry` or lower `min_days`.", "Choose `--expiry` or lower `--min-days`."),
        ("Check `columns=`.", "Check `--columns`."),
        ("`columns='rate=Zins p.a.'`", "`--columns 'rate=Zins p.a.'`"),
        ("`dayfirst=True` or `dayfirst=False`", "`--dayfirst` or `--no-dayfirst`"),
        ("`rate=0.04` or `rate='4%'`", "`--rate 0.04` or `--rate 4%`"),
        ("Try sampler='metropolis'.", "Try `--sampler metropolis`."),
        ("The `rate` column and `tau`.", "The `rate` column and `tau`."),
    ],
)
def test_options_read_as_flags(python, shell):
    assert as_flags(python, OPTIONS) == shell


def test_control_characters_are_shown():
    assert printable("a\x1b[2J\nλ") == "a\\x1b[2J\nλ"
