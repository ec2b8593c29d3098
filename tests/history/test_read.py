import pandas as pd
import pytest

from rndjax import InputError, history

TIDY = """underlying,contract,date,close,volume,open_interest
soybeans,1981-03,1980-10-14,905.5,7,70
soybeans,1980-11,1980-10-14,852.25,12,120
soybeans,1980-11,1980-10-13,850,10,100
"""


@pytest.fixture
def write(tmp_path):
    def write(text, name="prices.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
        return path

    return write


def rows(futures):
    return futures.astype({"date": str}).to_numpy().tolist()


EXPECTED = [
    ["soybeans", "1980-11", "1980-10-13", 850, 10, 100],
    ["soybeans", "1980-11", "1980-10-14", 852.25, 12, 120],
    ["soybeans", "1981-03", "1980-10-14", 905.5, 7, 70],
]


def test_a_tidy_file_comes_back_sorted(write):
    futures = history.read_futures(write(TIDY))
    assert list(futures) == TIDY.split()[0].split(",")
    assert rows(futures) == EXPECTED
    assert rows(history.read_futures(futures)) == EXPECTED


def test_a_spreadsheets_version_reads_the_same(write):
    text = """Soybean settlements
Commodity;Delivery Month;Trade Date;Last;Settle;Vol;Open Int.
soybeans;Nov-80;13.10.1980;1;850,00;10;100
soybeans;Nov-80;14.10.1980;1;852,25;12;120
;;;;;;
soybeans;Mar-81;14.10.1980;1;905,50;7;70
Total;;;3;2607,75;29;290
Source: the exchange
"""
    assert rows(history.read_futures(write(text))) == EXPECTED


def test_a_folder_of_contracts_named_by_file(write):
    write(
        "Date,Close\n1980-10-14,852'2\n1980-10-13,850\n", "beans/zsx80_price-history-06-01-2022.csv"
    )
    folder = write("Date,Close\n1980-10-14,905.5\n", "beans/ZSH81.csv").parent
    assert set(history.read_futures(folder)["underlying"]) == {"ZS"}
    assert rows(history.read_futures(folder, underlying="soybeans")) == [
        row[:4] for row in EXPECTED
    ]


def test_a_workbook_of_contracts_named_by_sheet(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "beans.xlsx") as book:
        for sheet, close in (("Nov 80", 850), ("Mar 81", 905.5)):
            day = pd.DataFrame({"date": [pd.Timestamp("1980-10-13")], "close": [close]})
            day.to_excel(book, sheet_name=sheet, index=False)
    futures = history.read_futures(tmp_path / "beans.xlsx")
    assert futures[["contract", "close"]].to_numpy().tolist() == [
        ["1980-11", 850],
        ["1981-03", 905.5],
    ]


@pytest.mark.parametrize(
    ("label", "date", "underlying", "contract"),
    [
        ("ZSX80", "1980-05-20", "ZS", "1980-11"),
        ("ZSX25", "1925-05-20", "ZS", "1925-11"),
        ("ZSX25", "2025-05-20", "ZS", "2025-11"),
        ("ZSF00", "1999-05-20", "ZS", "2000-01"),
        ("CLZ9", "2017-05-22", "CL", "2019-12"),
        ("SX1980", "1980-05-20", "S", "1980-11"),
        ("CME/SX1980", "1980-05-20", "S", "1980-11"),
        ("ZS1980X", "1980-05-20", "ZS", "1980-11"),
        ("zsx24.cbt", "2024-05-20", "ZS", "2024-11"),
        ("S X4 Comdty", "2024-05-20", "S", "2024-11"),
        ("/6EH25", "2024-05-20", "6E", "2025-03"),
        ("SR3H24", "2024-06-18", "SR3", "2024-03"),
        ("SR505.ZCE", "2025-03-03", "SR", "2025-05"),
        ("CF2001", "2000-05-22", "C", "2001-01"),
        ("CF2001", "2019-05-20", "CF", "2020-01"),
        ("ZS NOV80 FUTURE", "1980-05-20", "ZS", "1980-11"),
        ("JUN80", "1980-05-20", "futures", "1980-06"),
        ("November 1980", "1980-05-20", "futures", "1980-11"),
        ("198011", "1980-05-20", "futures", "1980-11"),
        ("11/1980", "1980-05-20", "futures", "1980-11"),
        ("11/1/1980", "1980-05-20", "futures", "1980-11"),
        ("01/11/1980", "1980-05-20", "futures", "1980-11"),
        ("1980-11-18", "1980-05-20", "futures", "1980-11"),
    ],
)
def test_contracts_in_every_spelling(write, label, date, underlying, contract):
    futures = history.read_futures(write(f"contract,date,close\n{label},{date},5\n"))
    assert rows(futures) == [[underlying, contract, date, 5]]


def test_one_symbol_in_two_decades_is_two_contracts(write):
    text = "symbol,date,close\nZSX0,1980-10-14,850\nZSX0,1990-10-15,600\n"
    assert history.read_futures(write(text))["contract"].tolist() == ["1980-11", "1990-11"]


def test_a_root_beside_its_month(write):
    text = "symbol,expiry,date,close\nZS,1980-11,1980-10-14,850\nZC,1980-12,1980-10-14,350\n"
    assert [row[:2] for row in rows(history.read_futures(write(text)))] == [
        ["ZC", "1980-12"],
        ["ZS", "1980-11"],
    ]
    assert history.read_futures(write(text), underlying="ZC")["close"].tolist() == [350]


def test_keywords_supply_what_the_file_lacks(write):
    options = {
        "contract": "X80",
        "underlying": "soy",
        "columns": {"close": "Px"},
        "date_order": "dmy",
    }
    futures = history.read_futures(write("Date,Px\n01/10/1980,850\n"), **options)
    assert rows(futures) == [["soy", "1980-11", "1980-10-01", 850]]


def test_faulty_rows_are_kept_and_named(write):
    text = TIDY + "soybeans,1980-11,1980-10-13,851,1,1\nsoybeans,1980-11,1980-10-15,-3,x,1\n"
    with pytest.warns(history.HistoryWarning) as caught:
        assert len(history.read_futures(write(text))) == 5
    said = " ".join(str(warning.message) for warning in caught)
    for words in ("conflicting_closes", "nonpositive_price", "row 6, column 'volume'"):
        assert words in said


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TIDY.replace("852.25", "85x.25"), {}, "row 3, column 'close': '85x.25' is not a number"),
        (TIDY.replace("1980-10-13", "1980-10-33"), {}, "row 4.*is not a date"),
        (TIDY.replace("1980-10-13", ""), {}, "row 4.*no date"),
        (TIDY.replace("1981-03", "ZS=F"), {}, "row 2.*is not a contract"),
        (TIDY.replace("1981-03", ""), {}, "row 2.*is not a contract"),
        (TIDY.replace("1981-03", "ZSH79"), {}, "row 2.*does not fit its dates"),
        (TIDY.replace("soybeans,1981", ",1981"), {}, "row 2.*names no underlying"),
        (TIDY.replace("905.5", "905,5"), {}, "row 2 does not line up"),
        (TIDY.replace("close", "px"), {}, "no close column.*--columns.close"),
        (TIDY.replace("volume", "strike"), {}, "holds options"),
        (TIDY, {"underlying": "corn"}, "choose from soybeans"),
        (TIDY, {"columns": {"close": "Px"}}, "no column 'Px'"),
        (TIDY, {"columns": {"Px": "close"}}, "not 'Px'"),
        (TIDY, {"contract": "1980-11"}, "names its own contracts"),
        (TIDY.split()[0], {}, "no rows"),
        ("date,close\n1980-10-14,5\n", {}, "does not say which contract"),
        ("date,close\n1980-10-14,5\n", {"contract": "1970-11"}, "does not fit the dates"),
    ],
)
def test_unreadable_files_name_the_place_and_the_remedy(write, text, options, message):
    with pytest.raises(InputError, match=message):
        history.read_futures(write(text), **options)


@pytest.mark.parametrize("stray", ["Soybeans", "soybeans.", "ｓｏｙｂｅａｎｓ"])
def test_a_stray_spelling_does_not_split_the_underlying(tmp_path, stray):
    path = tmp_path / "prices.csv"
    path.write_text(TIDY.replace("soybeans", stray, 1), encoding="utf-8")
    with pytest.warns(history.HistoryWarning, match="as 'soybeans'"):
        assert rows(history.read_futures(path)) == EXPECTED


def test_two_unnamed_commodities_are_not_merged(write):
    files = [write(f"contract,date,close\n1981-03,1980-10-14,{p}\n", f"{p}.csv") for p in (3, 9)]
    with pytest.raises(InputError, match="name no underlying"):
        history.read_futures(files)


def test_a_vendors_file_agrees_with_the_tidy_history(market, soybeans):
    vendor = history.read_futures(market / "vendor" / "barchart_history_soybean_futures_ZSX80.csv")
    both = vendor.merge(soybeans, on=["contract", "date"])
    assert len(both) == len(vendor) == 292
    assert (both["close_x"] == both["close_y"]).all()


def test_a_vendors_symbols_and_compact_dates(market):
    futures = history.read_futures(market / "vendor" / "barchart_history_wti_futures_2017.csv")
    assert futures["contract"].unique().tolist() == ["2018-01", "2019-01", "2020-01"]
    assert futures["date"].min() == pd.Timestamp("2017-01-03")
