import inspect
import json

import numpy as np
import pandas as pd
import pytest
from runs import made_up
from runs.made_up import written

import rndjax
from rndjax import Bounds, Screen
from rndjax._cli.fitting import Fitting
from rndjax._cli.reading import Reading
from rndjax._fit.specification import Specification


def test_the_command_gives_the_library_s_fit(fit, source, run):
    out = fit(source, "--weights", "vega", "--sigma", 0.5, 2, "--seed", 3, "--otm-only")
    expected = made_up.plain_fit(
        source, weights="vega", bounds=Bounds(sigma=(0.5, 2)), seed=3, screen=Screen(otm_only=True)
    )
    found = rndjax.load(run)
    made_up.assert_same(found, expected)
    assert (found.settings, found.quotes.attrs) == (expected.settings, expected.quotes.attrs)
    assert expected.summary() in out
    assert "note: the price is in column 'price'" in out


@pytest.mark.parametrize("name", ["new/table.CSV", "table.csv.gz"])
def test_a_csv_holds_the_table_and_keeps_text_as_text(cli, tmp_path, name):
    source = written(made_up.quotes(1, ["=1+1"]), tmp_path / "q.csv")
    status, _, err = cli("fit", source, "--model", "black", "--out", tmp_path / name)
    assert (status, "2/2" in err) == (0, True)
    table = pd.read_csv(tmp_path / name)
    assert table["underlying"].tolist() == ["'=1+1"] * 2
    np.testing.assert_allclose(table["rmse"], made_up.plain_fit(source).table["rmse"])


def test_real_panels_in_one_run(fit, run, market):
    files = [market / "panels" / f"{name}.csv.gz" for name in ("spxw_2018", "wti_2017")]
    fit(*files)
    pd.testing.assert_frame_equal(rndjax.load(run).table, made_up.plain_fit(files).table)
    assert "0 changed and refitted, 190 unchanged, 30 kept" in fit(files[1])


def test_every_option_of_fit_has_a_flag(cli):
    options = set(inspect.signature(rndjax.fit).parameters) - {"quotes", "executor", "progress"}
    shown = cli("fit", "--help")[1]
    assert [name for name in options if "--" + name.replace("_", "-") not in shown] == []


@pytest.mark.parametrize(
    ("flags", "reading", "options"),
    [
        ({}, {}, {}),
        ({"starts": "64", "mean": "free"}, {}, {"starts": 64, "mean": "free"}),
        ({"bounds": "fan2001"}, {}, {"bounds": Bounds.fan2001()}),
        ({"width": "rate"}, {}, {"bounds": Bounds.fan2001(width=None)}),
        ({"ceiling": 150}, {}, {"bounds": Bounds.melick1992(150)}),
        ({"drift": -0.1, "volatility": 0.3}, {}, {"bounds": Bounds.cheng2010(-0.1, 0.3)}),
        (
            {"model": "beta", "support": (0, 9)},
            {},
            {"model": "beta", "bounds": Bounds(support=(0, 9))},
        ),
        ({"preset": "fan2001", "bounds": "default"}, {}, {"bounds": Bounds()}),
        ({"preset": "melick1992"}, {}, {}),
        (
            {"preset": "melick1992", "model": "mln2"},
            {"screen": False},
            {"model": "mln2", "screen": False},
        ),
        ({"preset": "melick1992"}, {"min_days": 3}, {"screen": Screen(untraded=True, min_days=3)}),
        ({"preset": "melick1992"}, {"min_days": 0}, {"screen": Screen(untraded=True)}),
        ({"preset": "melick1992"}, {"drop_untraded": False}, {"screen": Screen(min_days=7)}),
    ],
)
def test_flags_make_the_recipe_and_override_a_preset(flags, reading, options):
    assert Fitting(**flags).specification(Reading(**reading)) == Specification.of(
        flags.get("preset"), **options
    )


def test_cheng_s_bounds_from_a_file_of_prices(fit, source, run, tmp_path):
    closes = 100 * np.exp(0.005 * (np.arange(60) % 2))
    days = pd.bdate_range(end="2020-12-31", periods=60)
    history = written(pd.DataFrame({"date": days, "close": closes}), tmp_path / "prices.csv")
    fit(source, "--history", history, "--volatility-band", 2)
    volatility = np.diff(np.log(closes)).std(ddof=1) * 260**0.5
    np.testing.assert_allclose(rndjax.load(run).table["volatility_1"], 2 * volatility)
    assert "24 unchanged" in fit(source, "--history", history, "--volatility-band", 2)


def test_a_history_of_futures_has_no_return_across_contracts(tmp_path):
    days = pd.bdate_range(end="2020-12-31", periods=60)
    later = np.arange(60) >= 30
    prices = {
        "date": days,
        "contract": np.where(later, "2021-05", "2021-03"),
        "close": 90.0 + later,
    }
    flags = Fitting(history=str(written(pd.DataFrame(prices), tmp_path / "futures.csv")))
    assert flags.specification(Reading()).bounds.returns[""][1] == [0] * 58


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model mln9", "choose from black"),
        ("--modle black", "--modle"),
        ("--starts 0", "from 1 to"),
        ("--starts many", "lattice"),
        ("--sigma 4 1", "leave no room"),
        ("--sigma 1 4 --ceiling 9", "--sigma and --ceiling set different bounds"),
        ("--width wide", "give a number"),
        ("--drift -0.1", "both a drift and a volatility"),
        ("--weights volume", "which the quotes lack"),
        ("--device gpu:9", "there is no device"),
        ("--workers 0", "from 1 to"),
        ("--workers 2 --scheduler tcp://127.0.0.1:1", "drop one"),
        ("--min-days 400", "nothing was written: 24 near_expiry (fewer days"),
        ("missing.csv", "there is no file"),
    ],
)
def test_bad_options_get_one_line_and_make_no_folder(refused, source, run, flags, message):
    assert message in refused(source, *flags.split(), "--out", run / "below")


@pytest.mark.parametrize("out", ["run", "table.csv"])
@pytest.mark.parametrize(
    "spoil",
    [lambda q: q[:0], lambda q: q.drop(columns="strike"), lambda q: q.assign(price=0)],
    ids=["empty", "no strike", "no chain fits"],
)
def test_bad_files_leave_earlier_output_untouched(fits, refused, source, run, out, spoil):
    fits.save(run)
    written(fits.table, run.with_name("table.csv"))
    written(spoil(made_up.quotes()), source)
    assert refused(source, "--model", "black", "--out", run.with_name(out))


@pytest.mark.parametrize(
    ("files", "out", "message"),
    [
        ("quotes.csv", "quotes.csv", "among the files read"),
        ("*.csv", "quotes.csv", "among the files read"),
        (".", "run", "among the files read"),
        ("quotes.csv", "table.xlsx", "cannot write a .xlsx"),
        ("quotes.csv", "quotes.csv/run", "not a folder"),
        ("quotes.csv", ".", "not a run"),
        ("quotes.csv", "", "is empty"),
    ],
)
def test_out_never_harms_other_files(refused, source, monkeypatch, files, out, message):
    monkeypatch.chdir(source.parent)
    assert message in refused(files, "--out", out)


IMPORTS = """
import json, sys
from rndjax._cli.app import main
main(sys.argv[1:])
print(json.dumps(list(sys.modules)))
"""


@pytest.mark.slow
def test_start_up_imports_only_what_it_needs(python, source):
    def imported(*words):
        return set(json.loads(python(IMPORTS, "fit", *words).stdout.splitlines()[-1]))

    assert not imported("--help") & {"jax", "pandas"}
    modules = imported(source, "--model", "black")
    assert "jax" in modules
    assert not modules & {"dask", "optax", "matplotlib", "statsmodels"}
