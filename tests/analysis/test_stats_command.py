import io

import numpy as np
import pandas as pd
import pytest


def test_statistics_and_probabilities_go_to_standard_output(cli, run, fits):
    status, out, _ = cli("stats", run, "--above", "110,120", "--between", "90,110")
    table = pd.read_csv(io.StringIO(out))
    assert status == 0
    assert list(table.iloc[0][["underlying", "status"]]) == ["'=broken", "no_forward"]
    np.testing.assert_allclose(table["sd"], fits.table["sd"])
    np.testing.assert_allclose(table["above_120"], 1 - fits.cdf(120).iloc[:, 0])
    assert {"between_90_110", "mean_above_110", "beyond_strikes"} <= set(table)


def test_a_horizon_is_described_by_its_log_return(cli, run, fits, tmp_path):
    status, out, _ = cli("stats", run, "--horizon", 90, "--below", 80, "--out", tmp_path / "h.csv")
    table, horizon = pd.read_csv(tmp_path / "h.csv"), fits.horizon(90)
    assert status == 0
    assert "3 ok, 1 no_forward" in out
    np.testing.assert_allclose(table[["sd", "p10"]], horizon.table[["sd", "p10"]])
    np.testing.assert_allclose(table["below_80"], horizon.cdf(80).iloc[:, 0])


def test_negative_levels_and_risk_aversion(cli, run, fits):
    _, out, _ = cli(
        "stats", run, "--of", "log-return", "--below", "-0.2,-0.1", "--risk-aversion", 3
    )
    expected = fits.real_world(3).cdf(100 * np.exp(-0.2)).iloc[:, 0]
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out))["below_-0.2"], expected)


def test_bands_stand_beside_their_figures(cli, run, fits):
    _, out, _ = cli("stats", run, "--bands", "--draws", 40, "--level", 0.8, "--above", 120)
    table, bands = pd.read_csv(io.StringIO(out)), fits.bands(0.8, 40)
    np.testing.assert_allclose(table["sd_low"], bands.table["sd_low"])
    assert table["above_120"].between(table["above_120_low"], table["above_120_high"])[1:].all()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--draws", 50], "add --bands"),
        (["--extrapolate"], "add --horizon"),
        (["--above", "high"], "give numbers"),
        (["--between", "70"], "give two levels"),
        (["--horizon", 0], "above 0"),
    ],
)
def test_refusals_are_one_line(cli, run, words, message):
    status, out, error = cli("stats", run, *words)
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert message in error


def test_the_run_is_never_written_over(cli, run):
    before = {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}
    status, _, error = cli("stats", run, "--out", next(iter(before)))
    assert status == 2
    assert "outside it" in error
    assert all(path.read_bytes() == content for path, content in before.items())
