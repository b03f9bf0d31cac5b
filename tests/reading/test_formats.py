"""Workbooks, the files of statistical programs, and text with more than a table in it."""

import io
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import donorpool as dp
from donorpool.periods import label

VALUES = np.random.default_rng(0).uniform(50, 150, (4, 8)).round(1)


def table(periods=range(2001, 2009), units="abcd"):
    index = pd.MultiIndex.from_product([list(units), periods], names=["unit", "time"])
    return pd.DataFrame({"y": VALUES.ravel()}, index).reset_index()


def read(source, treated="a", start=2007, **options):
    return dp.read_panel(source, "unit", "time", "y", treated, start, **options)


def is_right(panel):
    return np.allclose(panel.values, VALUES) and panel.n_pre == 6


def rewritten(file, part, old, new):
    source = zipfile.ZipFile(io.BytesIO(file.read_bytes()))
    with zipfile.ZipFile(file, "w") as archive:
        for name in source.namelist():
            assert name != part or old in source.read(name)
            archive.writestr(
                name, source.read(name).replace(old, new) if name == part else source.read(name)
            )
    return file


def test_a_workbook_with_an_empty_fill(tmp_path):
    table().to_excel(file := tmp_path / "a.xlsx", index=False)
    assert is_right(read(rewritten(file, "xl/styles.xml", b"</fills>", b"<fill/></fills>")))


def test_a_stray_cell_is_refused_only_if_it_is_filled_far_away_and_in_the_sheet(tmp_path):
    def book(cell, value):
        with pd.ExcelWriter(file := tmp_path / "a.xlsx", engine="openpyxl") as writer:
            table().to_excel(writer, sheet_name="Data", index=False)
            other = writer.book.create_sheet("Other")
            other[cell], other[cell].number_format = value, "0.00"
        return file

    with pytest.raises(dp.PanelError, match="'Other' reaches to cell ZZ900000"):
        read(book("ZZ900000", "x"))
    assert is_right(read(book("ZZ900000", "x"), sheet="Data"))
    assert is_right(read(book("ZZ900000", None))) and is_right(read(book("Z900", "x")))


def test_a_merged_outcome_is_not_counted_twice(tmp_path):
    rows = pd.concat([table().assign(kind=kind) for kind in "xz"]).sort_values(["unit", "time"])
    with pd.ExcelWriter(file := tmp_path / "a.xlsx", engine="openpyxl") as writer:
        rows.assign(y=np.arange(64) + 100).to_excel(writer, index=False)
        writer.sheets["Sheet1"].merge_cells("C2:C3")
    with pytest.raises(dp.PanelError, match="missing for a in 2001"):
        read(file, combine="sum")


def test_a_filter_on_a_pivot_tables_empty_cells_is_a_caution():
    rows = pd.concat([table().assign(channel=name) for name in ("Shop", None)])
    with pytest.warns(dp.PanelWarning, match="means the value above"):
        read(rows.sort_values(["unit", "time"]), where="channel=Shop")
    assert is_right(read(rows, where="channel=Shop"))


def test_stata_codes_that_share_a_label_stay_apart(tmp_path):
    labels = {"unit": {1: "Avora", 2: "Lake", 3: "Lake", 4: "Zed"}}
    file = tmp_path / "a.dta"
    pyreadstat.write_dta(table(units=[1, 2, 3, 4]), file, variable_value_labels=labels)
    panel = read(file, "Avora")
    assert is_right(panel) and list(panel.units) == ["Avora", "Lake (2)", "Lake (3)", "Zed"]


def test_spss_labels_dates_and_missing_codes(tmp_path):
    frame = table(pd.date_range("2024-03-01", periods=8).date, [1.0, 2.0, 3.0, 4.0])
    about = {"variable_value_labels": {"unit": dict(enumerate("abcd", 1))}}
    pyreadstat.write_sav(frame, file := tmp_path / "a.sav", **about)
    assert is_right(read(file, start="2024-03-07")) and is_right(read(file, 1, "2024-03-07"))
    pyreadstat.write_sav(frame, file, missing_ranges={"y": [float(VALUES[1, 0])]}, **about)
    with pytest.raises(dp.PanelError, match="missing for b in 2024-03-01"):
        read(file, start="2024-03-07")


def test_an_r_file_with_several_objects(tmp_path):
    frame, file = table(units=[1.0, 2.0, 3.0, 4.0]), tmp_path / "a.RData"
    rdata.write_rda(file, {"n": 3, "codes": frame[["unit"]], "panel": frame})
    assert is_right(read(file, 1)) and list(read(file, 1).units) == list("1234")
    rdata.write_rda(file, {"old": frame.assign(y=1.0), "new": frame})
    with pytest.raises(dp.PanelError, match='sheet="old"'):
        read(file, 1)
    assert is_right(read(file, 1, sheet="new"))


def r_file(file, times, attributes):
    """A data frame in R's text format, whose times have the given attributes."""

    def text(*words):
        return f"16 {len(words)} " + " ".join(f"262153 {len(word)} {word}" for word in words)

    def pairs(named):
        return " ".join(f"1026 1 262153 {len(k)} {k} {x}" for k, x in named.items()) + " 254"

    times = f"782 32 {' '.join(map(str, np.tile(times, 4)))} {pairs({k: text(*x) for k, x in attributes.items()})}"  # noqa: E501
    values = f"14 32 {' '.join(map(str, VALUES.ravel()))}"
    frame = {
        "names": text("unit", "time", "y"),
        "class": text("data.frame"),
        "row.names": "13 2 NA -32",
    }
    units = text(*np.repeat(list("abcd"), 8))
    body = f"A 2 262913 131840 787 3 {units} {times} {values} {pairs(frame)} "
    file.write_text(body.replace(" ", "\n"))
    return file


def test_r_dates_and_times(tmp_path):
    days, file = 19783 + np.arange(8), tmp_path / "a.rds"  # from 1 March 2024
    assert is_right(read(r_file(file, days, {"class": ["Date"]}), start="2024-03-07"))
    midnights, times = 86400 * days - 3600, {"class": ["POSIXct", "POSIXt"]}
    zoned = r_file(file, midnights, times | {"tzone": ["Europe/Berlin"]})
    assert is_right(read(zoned, start="2024-03-07"))
    with pytest.warns(dp.PanelWarning, match="no time zone"):
        read(r_file(file, midnights, times), start="2024-03-07")


@pytest.mark.parametrize(
    "cell",
    [
        "POLYGON((" + "1.5 2.5, " * 20_000 + "))",
        "\x1b[32mok\x1b[0m",
        "a bell\x07 and a null\x00" + 30 * ".",
    ],
    ids=len,
)
def test_an_unused_cell_may_hold_anything(tmp_path, cell):
    table().assign(other=cell).to_csv(file := tmp_path / "a.csv", index=False)
    assert is_right(read(file))


@pytest.mark.parametrize(
    "footer",
    [
        '\nNext release,12 March 2024\nContact,"Ann, 555"\n',
        '---\n"Caveats:"\n"1. A "quoted" word."\n2019\n',
        "\nFootnotes,,\n1,Includes estimates,\n2,Break in series,\n",
        "注：估计值,,\n",
    ],
)
def test_footers(tmp_path, footer):
    (file := tmp_path / "a.csv").write_text(table().to_csv(index=False) + footer, "utf-8")
    assert is_right(read(file))


@pytest.mark.parametrize("last", ['"d"x,2008,5\n', '"d,2008,5\nd,2009,6\n', "d,2008\n"])
def test_a_broken_last_row_is_no_footer(tmp_path, last):
    (file := tmp_path / "a.csv").write_text(table()[:-1].to_csv(index=False) + last)
    with pytest.raises(dp.PanelError, match="line 33"):
        read(file, missing="drop")


def test_a_pivot_tables_subtotals():
    rows = []
    for unit, block in table().groupby("unit"):
        block = block.assign(unit=[unit] + [None] * 7)
        rows += [block, pd.DataFrame({"unit": [f"{unit} Total"], "y": block["y"].sum()})]
    assert is_right(read(pd.concat(rows)))


@pytest.mark.parametrize(
    ("cell", "period"),
    [
        *[
            (x, "2019")
            for x in ("2019年", "2019년", "2019年度", "2019 r", "2019 rev.", "2019ᴾ", "2019 г.")
        ],
        *[(x, "2019") for x in ("2019 Provisional", "2019 (revised data)", "2019 p/", "2019(p)*")],
        *[
            (x, "2019Q3")
            for x in ("2019T3", "2019K3", "T3 2019", "3T2019", "2019年第3季度", "2019 Q3 r")
        ],
        ("2019年3月", "2019-03"),
        ("2019年3月5日", "2019-03-05"),
        *[(x, "None") for x in ("2019T5", "2019 sales", "2019 forecast", "2019年13月")],
    ],
)
def test_periods_in_other_spellings(cell, period):
    assert label(dp.periods.parse(cell)) == period


def test_thousands_and_millions_by_their_letters():
    frame = table().assign(
        y=["950k", "1.2M", "1.25m", "$1.1M", "0.001bn", "９９００００", "980 K", "0.0013B"] * 4
    )
    assert read(frame).values[0].tolist() == [95e4, 12e5, 125e4, 11e5, 1e6, 99e4, 98e4, 13e5]
