import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

FAMILIES = ["lognormal", "gamma", "beta", "uniform"]
STRIKES = ["--strikes", "1.75", "2,2.25", "2.5", "2.75", "3", "3.25"]


def rows(text):
    lines = [line for line in text.splitlines() if re.match(r" *\d", line)]
    return np.array([re.findall(r"[\d.]+", line) for line in lines], float)


@pytest.mark.slow
def test_prints_rashids_table_and_simulates_it(cli):
    status, out, _ = cli("price", "--mean", 2.5, "--variance", 0.2, *STRIKES, "--draws", 5000)
    assert status == 0
    assert ["strike", *FAMILIES] in [line.split() for line in out.splitlines()]
    exact, simulated = map(rows, out.split("Simulated"))
    table = pd.read_csv(Path(__file__).parents[1] / "published" / "rashid2001_calls.csv")
    published = table.query("mean == 2.5 and variance == 0.2 and 1.75 <= strike <= 3.25")
    assert_allclose(exact, published[["strike", *FAMILIES]], atol=0.012)
    assert (np.abs(simulated[:, 1::2] - exact[:, 1:]) <= 4 * simulated[:, 2::2]).all()


def test_discounted_puts_obey_parity(cli):
    common = "price", "--mean", 2.5, "--sd", 0.4, *STRIKES, "--rate", 0.08, "--tau", 0.5
    calls, puts = rows(cli(*common)[1]), rows(cli(*common, "--put")[1])
    assert_allclose((calls - puts)[:, 1:] - np.exp(-0.04) * (2.5 - calls[:, :1]), 0, atol=2e-5)


def test_an_impossible_family_is_explained_and_the_others_print(cli):
    status, out, _ = cli("price", "--mean", 1, "--sd", 0.7, "--high", 1.2)
    assert status == 0
    assert rows(out)[:, 0].tolist() == [0.3, 1, 1.7, 2.4]
    assert rows(out).shape == (4, 3)
    assert "No beta prices: a beta on 0 to 1.2 with mean 1 holds a variance below 0.2" in out
    assert "No uniform prices: a uniform with mean 1 and variance 0.49 would reach below" in out


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("--mean 2", "--variance or --sd"),
        ("--mean 2 --sd 1 --variance 1", "--variance or --sd"),
        ("--mean 2 --sd -1", "--sd is -1"),
        ("--mean nan --sd 1", "--mean is nan"),
        ("--mean 1e200 --sd 1", "--mean is 1e+200"),
        ("--mean 2 --sd 1 --strikes two", "'two' is not a strike"),
        ("--mean 2 --sd 1 --rate 0.05", "both --rate and --tau"),
        ("--mean 2 --sd 1 --rate 5 --tau 1", "give a decimal"),
        ("--mean 2 --sd 1 --draws 0", "--draws is 0"),
    ],
)
def test_bad_input_gets_one_line(cli, words, reason):
    status, out, err = cli("price", *words.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert reason in err
