"""The report in a real browser. `visit` fails any test whose page logs or fetches anything."""

import re

import numpy as np
import pandas as pd
import pytest

import rndjax
from rndjax._report.page import write_report

CHARTS = "density", "history", "smile", "errors"


@pytest.fixture(scope="module")
def pages(demo, awkward, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    write_report(demo, folder / "demo.html")
    write_report(awkward.fits, folder / "awkward.html")
    return folder


def drawings(page):
    return [page.inner_html(f"#{chart} .plot") for chart in CHARTS]


def read_off(page, chart, style):
    """A path's points in the units of its axes, as a reader would find them from the ticks."""
    ticks = page.locator(f"#{chart} .plot text:not([transform])").evaluate_all(
        "all => all.map(t => [t.textContent, +t.getAttribute('x'), +t.getAttribute('y')])"
    )
    ticks = np.array(
        [(float(text.replace("−", "-")), x, y) for text, x, y in ticks if text[-1].isdigit()]
    )
    up, across = ticks[ticks[:, 1] < 0], ticks[ticks[:, 1] >= 0]
    path = page.get_attribute(f"#{chart} .plot path.{style}", "d")
    x, y = np.array(re.findall(r"[ML](-?[\d.]+),(-?[\d.]+)", path), float).T
    baseline = 4  # of a label, below its tick
    return (
        np.polyval(np.polyfit(across[:, 1], across[:, 0], 1), x),
        np.polyval(np.polyfit(up[:, 2] - baseline, up[:, 0], 1), y),
    )


def test_every_control_changes_the_plots(visit, pages):
    page = visit(pages / "demo.html")
    steps = [
        (lambda: page.select_option("#underlying", label="synthetic wheat"), "08-28", "2024-11-22"),
        (lambda: page.select_option("#expiry", "2025-02-21"), "08-28", "2025-02-21"),
        (lambda: page.press("#date", "ArrowLeft"), "08-21", "2025-02-21"),
        (lambda: page.click("#earlier"), "08-14", "2025-02-21"),
        (lambda: page.select_option("#expiry", "2024-04-26"), "04-10", "2024-04-26"),
        (lambda: page.click("#later"), "04-17", "2024-06-21"),
        (lambda: page.fill("#date", "0"), "03-06", "2024-04-26"),
    ]
    for act, date, expiry in steps:
        before = drawings(page)
        act()
        assert page.inner_text("#chain") == f"synthetic wheat on 2024-{date}, expiring {expiry}"
        assert all(old != new for old, new in zip(before, drawings(page), strict=True))
    for switch in "#hold", "#log":
        before = drawings(page)
        page.check(switch)
        assert drawings(page)[0] != before[0]
    width = page.locator("#history .plot").bounding_box()["width"]
    page.click("#history .plot", position={"x": width - 15, "y": 100})
    assert "on 2024-04-10" in page.inner_text("#chain")


def test_the_pixels_show_the_fit(visit, pages, news):
    page = visit(pages / "demo.html")
    page.click("#findings a:text('2024-06-05') >> nth=0")
    assert page.inner_text("#chain") == "synthetic corn on 2024-06-05, expiring 2024-08-23"
    x, y = read_off(page, "density", "curve")
    np.testing.assert_allclose(y, news.pdf(x), atol=0.005 * y.max())
    calls = news.quotes[news.quotes["type"] == "C"]
    strike, error = read_off(page, "errors", "call")
    np.testing.assert_allclose(strike, calls["strike"], atol=0.1)
    np.testing.assert_allclose(error, calls["error"], atol=1e-4)

    page.hover("#density .plot")
    price, below = re.match(r"Price (\S+)\n(\S+)% below", page.inner_text("#density .tip")).groups()
    assert float(below) == pytest.approx(100 * news.cdf(float(price)), abs=0.1)
    page.click("#numbers summary")
    page.wait_for_selector("#quotes tr")
    assert page.locator("#quotes tr").count() == len(news.quotes)


def test_names_are_shown_as_text(visit, pages, awkward):
    page = visit(pages / "awkward.html")
    names = awkward.fits.table["underlying"].unique().tolist()
    assert page.locator("#underlying option").all_inner_texts() == names
    assert page.locator("#findings h3").all_inner_texts() == names[:2]
    assert ", ".join(names) in page.title() == page.inner_text("h1")
    assert page.inner_text("#chain").startswith("</script><b>x on")
    assert "</script><b>x on" in page.text_content("#attention")
    assert page.locator("script").count() == 2


def test_a_failed_chain_gives_its_cause_and_remedy(visit, pages):
    page = visit(pages / "awkward.html")
    assert "7 of 13 chains fitted" in page.inner_text("#findings")
    page.click("#attention summary:has-text('1 chain not fitted: no_forward')")
    page.click("#attention details[open] a")
    assert "no_forward: there is no usable forward: supply it" in page.inner_text("#cautions")
    assert "no fit" in page.inner_text("#density")
    page.click("#later")
    assert page.locator("#density .plot").count() == 1
    page.select_option("#underlying", label="undated")
    assert "no_date" in page.inner_text("#cautions")
    assert not re.search("NaN|null|undefined", page.inner_text("main"))


def test_a_run_without_any_fit(visit, news, tmp_path):
    quotes = news.quotes.iloc[:, 1:8].assign(price=0.0)
    write_report(rndjax.fit(quotes), tmp_path / "report.html")
    page = visit(tmp_path / "report.html")
    assert "0 of 1 chain fitted" in page.inner_text("#findings")
    assert page.inner_text("#chain").startswith("(unnamed) on 2024-06-05")


def test_an_address_opens_its_chain_and_a_phone_needs_no_sideways_scrolling(visit, pages, news):
    page = visit(pages / "demo.html", f"#chain-{news.row.name}")
    assert page.inner_text("#chain") == "synthetic corn on 2024-06-05, expiring 2024-08-23"
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_every_date_of_a_real_panel_is_drawn(visit, market, tmp_path):
    quotes = pd.read_csv(market / "panels" / "wti_2017.csv.gz")
    write_report(rndjax.fit(quotes), tmp_path / "report.html")
    drawn = visit(tmp_path / "report.html").evaluate(
        """() => {
          const slider = document.getElementById("date");
          return Array.from({ length: +slider.max + 1 }, (_, position) => {
            slider.value = position;
            slider.dispatchEvent(new Event("input"));
            const plots = [...document.querySelectorAll(".plot")];
            return plots.filter((plot) => !plot.innerHTML.includes("NaN")).length;
          });
        }"""
    )
    assert drawn == [len(CHARTS)] * quotes["date"].nunique()
