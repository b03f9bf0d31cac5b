from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from donorpool.errors import PanelError, PanelWarning, muted
from donorpool.periods import label
from donorpool.reading import notes, read_panel

DATA = Path(__file__).parents[2] / "data"
UNITS = ["06", "NA", "New York", "Zürich"]
YEARS = list(range(2001, 2007))
VALUES = np.random.default_rng(0).normal(1000, 2000, (4, 6)).round(2)
LONG = {"unit": "city", "time": "year", "outcome": "sales", "treated": "New York", "start": 2005}
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)


def sample(periods=YEARS, values=VALUES, units=UNITS):
    rows = [(u, p, values[i][t]) for i, u in enumerate(units) for t, p in enumerate(periods)]
    return pd.DataFrame(rows, columns=["city", "year", "sales"])


def read(source, **options):
    return read_panel(source, **LONG | options)


def check(panel):
    assert list(panel.units) == UNITS
    assert list(panel.periods) == YEARS
    assert panel.values.tolist() == VALUES.tolist()
    assert panel.starts.tolist() == [6, 6, 4, 6]


def without(*cells):
    return sample().set_index(["city", "year"]).drop(list(cells))


WIDE = sample().pivot(index="city", columns="year", values="sales")
CSV = sample().to_csv(index=False, lineterminator="\n")
LAYOUTS = {
    "long": (sample(), {}),
    "period columns": (WIDE.reset_index(), {"time": None}),
    "unit columns": (WIDE.T.reset_index(), {"unit": None}),
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("reading") / "panel.csv"

    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def test_bundled_panels():
    panel = read_panel(DATA / "prop99.csv", "state", "year", "cigsale", "California", "1989")
    assert (panel.values.shape, panel.n_pre, panel.notes) == ((39, 31), 19, ())
    assert panel.column("retprice")[0, 0] == 39.599998474121094
    castle = read_panel(DATA / "castle.csv", "state", "year", "l_homicide", treatment="post")
    assert castle.staggered and len(castle.treated) == 21


def test_frame_is_neither_changed_nor_shared():
    frame = sample()
    panel = read(frame)
    check(panel)
    assert frame.equals(sample())
    assert not np.shares_memory(panel.values, frame["sales"].to_numpy())
    assert panel.values.flags.c_contiguous and panel.starts.dtype == np.int64
    assert (panel.units.name, panel.periods.name) == ("city", "year")


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f.sample(frac=1, random_state=1),
        lambda f: f.set_index(["year", "city"]),
        lambda f: f.set_index("city", drop=False),
        lambda f: f.astype(str),
        lambda f: f.astype(object),
        lambda f: f.astype("category"),
        lambda f: f.astype({"year": float}),
        lambda f: f.convert_dtypes(),
        lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
        lambda f: f.astype(str).convert_dtypes(dtype_backend="pyarrow"),
        lambda f: f.assign(tags=[[1]] * len(f), when=pd.Timestamp("2020-01-01")),
        lambda f: f.reindex(range(30)),
    ],
)
def test_frames(change):
    check(read(change(sample())))


def test_wide_frames():
    check(read(WIDE, time=None))
    check(read(WIDE.add_prefix("sales_").assign(a1=1, a2=2, a3=3), time=None))
    check(read(WIDE.T.rename_axis(None), unit=None, time="index"))


def csv(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def money(value):
    return f"(${-value:,.2f})" if value < 0 else f"${value:,.2f}"


def euros(value):
    return f"{value:,.2f}\xa0€".translate(str.maketrans(",.-", ".,−"))


SPELLINGS = {
    **{name: lambda f, e=name: csv(f).encode(e) for name in ("utf-8-sig", "utf-16", "utf-16-be")},
    "cp1252": lambda f: csv(f).encode("cp1252"),
    "semicolons": lambda f: "sep=;\n" + csv(f, sep=";", decimal=","),
    "tabs": lambda f: csv(f, sep="\t", lineterminator="\r\n"),
    "spaces": lambda f: csv(f, sep=" ", lineterminator="\r"),
    "padded": lambda f: csv(f, quoting=1).replace(",", " , "),
    "line-end delimiters": lambda f: csv(f).replace("\n", ",\n").replace(",\n", "\n", 1),
    "title and footer": lambda f: f"Sales by city, all years\n\n{csv(f)},,\nSource: a survey\n",
    "repeated header": lambda f: csv(f[:2]) + csv(f[2:]),
    "dollars": lambda f: csv(f, float_format=money),
    "euros": lambda f: csv(f, float_format=euros, sep=";"),
    "apostrophes": lambda f: csv(f, float_format=lambda v: f"{v:,.2f}".replace(",", "’")),
    "exponents": lambda f: csv(f, float_format="%.8E"),
    "headers": lambda f: csv(f.rename(columns={"city": " CITY", "year": "Year "})),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_text_files(saved, layout, spelling):
    frame, options = LAYOUTS[layout]
    check(read(saved(SPELLINGS[spelling](frame)), **options))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_excel_and_parquet(tmp_path, layout):
    frame, options = LAYOUTS[layout]
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["text"]}).to_excel(book, sheet_name="Cover")
        frame.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
    check(read(tmp_path / "a.xlsx", **options))
    frame.rename(columns=str).to_parquet(tmp_path / "a.parquet")
    check(read(tmp_path / "a.parquet", **options))


def test_two_fitting_sheets_need_a_choice(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        sample(values=-VALUES).to_excel(book, sheet_name="Old")
        sample().to_excel(book, sheet_name="New")
    with pytest.raises(PanelError, match='sheet="Old"'):
        read(tmp_path / "a.xlsx")
    check(read(tmp_path / "a.xlsx", sheet="new"))


@pytest.mark.parametrize(
    ("form", "freq", "last"),
    [
        ("ty", "YS", "2024"),
        ("tq", "QS", "2020Q2"),
        ("tm", "MS", "2019-06"),
        ("td", "D", "2019-01-06"),
    ],
)
def test_stata(tmp_path, form, freq, last):
    frame = sample(pd.date_range("2019", periods=6, freq=freq)).astype({"city": "category"})
    frame.to_stata(tmp_path / "a.dta", convert_dates={"year": form}, version=118)
    panel = read(tmp_path / "a.dta", start=last)
    assert (label(panel.start), list(panel.units)) == (last, UNITS)
    assert panel.values.tolist() == VALUES.tolist()


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%b %d, %Y", "%Y%m%d", "%d%b%Y"],
)
@pytest.mark.parametrize("wide", [False, True])
def test_dates(saved, form, wide):
    days = pd.date_range("2023-12-11", periods=6, freq="7D")
    frame = WIDE.set_axis(days.strftime(form), axis=1).reset_index() if wide else None
    frame = frame if wide else sample(days.strftime(form))[::-1]
    panel = read(saved(csv(frame)), time=None if wide else "year", start=days[4].strftime(form))
    assert list(panel.periods) == list(days) and panel.n_pre == 4
    assert panel.values.tolist() == VALUES.tolist()


@pytest.mark.parametrize(
    ("periods", "start", "first"),
    [
        (["Oct-19", "Nov-19", "Dec-19", "Jan-20", "Feb-20", "Mar-20"], "2020-02", "2019-10"),
        ([201910, 201911, 201912, 202001, 202002, 202003], "202002", "2019-10"),
        ([201950, 201951, 201952, 202001, 202002, 202003], 202002, "201950"),
        (["Q3 2019", "Q4 2019", *(f"Q{q} 2020" for q in range(1, 5))], "2020q3", "2019Q3"),
        (["2020-W52", "2020-W53", *(f"2021-W0{w}" for w in range(1, 5))], "2021-W03", "2020-W52"),
        ([f"Week {w}" for w in range(7, 13)], "week 11", "7"),
        (range(45292, 45298), "2024-01-05", "2024-01-01"),
        (pd.date_range("2024-03-28", periods=6, tz="Europe/Rome"), "2024-04-01", "2024-03-28"),
        (pd.date_range("2024", periods=6, freq="BME"), "2024-05", "2024-01-31"),
    ],
)
def test_calendars(periods, start, first):
    panel = read(sample(periods)[::-1], start=start)
    assert (label(panel.periods[0]), panel.n_pre) == (first, 4)
    assert panel.values.tolist() == VALUES.tolist()


def test_day_first_or_month_first():
    frame = sample([f"01/0{m}/2024" for m in range(1, 7)])
    with pytest.raises(PanelError, match='date_order="dmy"'):
        read(frame, start="01/05/2024")
    assert label(read(frame, start="01/05/2024", date_order="dmy").start) == "2024-05-01"
    assert label(read(frame, start="01/05/2024", date_order="mdy").start) == "2024-01-05"


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        (["13/01/2024", "01/14/2024"], "mixes day-first"),
        ([pd.Timestamp("2024-12-01"), "13/01/2024"], "swapped day and month"),
        (["2024Q1", "2024-04"], "kinds of period"),
        (["19-03-24", "19-03-25", "19-03-26"], "four digits"),
        (["Jan-30", "Jan-31", "Feb-01", "Feb-02"], "four digits"),
        (["Dec-49", "Jan-50"], "four digits"),
        ([2019.0, 2019.37], "not periods: '2019.37'"),
        (["Jan", "Feb"], "not periods"),
        ([2001, None], "not periods"),
    ],
)
def test_unclear_periods(periods, message):
    with pytest.raises(PanelError, match=message):
        read(sample(periods))


def test_start_between_periods():
    panel = read(sample(range(2000, 2012, 2)))
    assert panel.start == 2006 and "2006 was taken" in panel.notes[0]


def test_absent_periods():
    with pytest.warns(PanelWarning, match="between 2002 and 2004"):
        assert read(sample().query("year != 2003")).notes
    days = pd.bdate_range("2024-01-04", periods=9)
    assert not read(sample(days[:6]), start=days[5]).notes
    assert read(sample(days[:7].delete(2)), start=days[5]).notes
    with pytest.warns(PanelWarning):
        read(sample(days.delete([2, 3, 4])), start=days[6])


def test_ambiguous_numbers(saved):
    whole = np.arange(1001, 1025).reshape(4, 6)
    points = sample(values=[[f"{v / 1000:.3f}" for v in row] for row in whole])
    commas = sample(values=[[f"{v:,}" for v in row] for row in whole])
    assert read(saved(csv(points))).values[0, 0] == 1.001
    for text, as_thousands, as_decimal in [
        (csv(commas), ".", ","),
        (csv(points, sep=";"), ",", "."),
        (csv(points.replace("1.002", "998")), ",", "."),
        (csv(points.assign(price="2,5")), ",", "."),
    ]:
        with pytest.raises(PanelError, match='line 2.*decimal=","'):
            read(saved(text))
        assert read(saved(text), decimal=as_thousands).values[0, 0] == 1001
        with muted():  # 1.001 beside 998 is a caution
            assert read(saved(text), decimal=as_decimal).values[0, 0] == 1.001


@pytest.mark.parametrize(
    "cell",
    ["12,5", "12¹", "1_000", "5kg", "5 m", "no", "5%", "1$2", "--5", "1 2", "#DIV/0!", "inf"],
)
def test_bad_cells(saved, cell):
    frame = sample().astype(str)
    frame.loc[1, "sales"] = cell
    with pytest.raises(PanelError, match="line 3|06 in 2002"):
        read(saved(csv(frame)), missing="drop")


def test_other_columns_raise_only_on_use(saved):
    panel = read(saved(csv(sample().assign(size=[None, *range(23)], mood="x", visits="1,234"))))
    assert np.isnan(panel.column("size")[0, 0]) and panel.column("size")[3, 5] == 22
    for name, message in [("mood", "not numbers"), ("visits", "decimal=")]:
        with pytest.raises(PanelError, match=message):
            panel.column(name)


def test_labels(saved):
    names = ["$a$", "50%_x", "<b>A&B</b>", "=1+1"]
    assert list(read(saved(csv(sample(units=names))), treated="=1+1").units) == names
    panel = read(sample(units=[10, 6, 2, 1]), treated="06", exclude=["10"])
    assert panel.units.tolist() == [1, 2, 6] and panel.treated[0] == 6
    assert read(saved(CSV), treated=6).treated[0] == "06"
    panel = read(saved(CSV.replace("Zürich", " ZÜRICH", 1)), treated="new  york")
    check(panel)
    assert "letter case" in panel.notes[0]


def test_totals_and_other_wide_columns():
    wide = WIDE.assign(Total=WIDE.sum(axis=1), area=[1, 2, 3, 4])
    panel = read(wide, time=None)
    check(panel)
    assert panel.column("area")[3].tolist() == [4] * 6 and "Total, area" in panel.notes[0]
    wide.loc["Total"] = wide.sum()
    check(read(wide, time=None))
    check(read(wide.drop(columns="area").T, unit=None, exclude="Total"))
    check(read(wide.rename(index={"Total": "Everywhere"}), time=None))


def test_missing_cells():
    with pytest.raises(PanelError, match='NA in 2002.*missing="drop"'):
        read(without(("NA", 2002)))
    assert "NA" not in read(without(("NA", 2002)), exclude="NA").units
    dropped = read(without(("NA", 2002)).assign(size=1.0), missing="drop")
    assert dropped.values.tolist() == VALUES[[0, 2, 3]].tolist() and "NA" in dropped.notes[0]
    assert dropped.column("size").shape == (3, 6)
    filled = read(without(("NA", 2005), ("New York", 2003)), missing="interpolate")
    assert filled.values[1, 4] == pytest.approx(VALUES[1, [3, 5]].mean())
    assert filled.values[2, 2] == pytest.approx(VALUES[2, [1, 3]].mean())
    assert "NA in 2005, New York in 2003" in filled.notes[0]


@pytest.mark.parametrize(
    ("missing", "cell"),
    [
        ("drop", ("New York", 2002)),
        *(("interpolate", ("New York", year)) for year in (2001, 2004, 2005)),
        ("interpolate", ("NA", 2006)),
    ],
)
def test_gaps_that_no_option_covers(missing, cell):
    with pytest.raises(PanelError, match="{} in {}".format(*cell)):
        read(without(cell), missing=missing)


def test_treatment_column(saved):
    frame = sample().assign(on=lambda f: (f.city == "New York") & (f.year >= 2005))
    options = {"treated": None, "start": None, "treatment": "on"}
    for source in (frame, frame.astype({"on": int}), saved(csv(frame))):
        check(read(source, **options))
    for value, message in [
        (2, "0 or 1"),
        (None, "row 2"),
    ]:
        changed = frame.astype({"on": float})
        changed.loc[2, "on"] = value
        with pytest.raises(PanelError, match=message):
            read(changed, **options)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CSV, {"outcome": "sale"}, "Did you mean 'sales'"),
        (CSV, {"treated": "New Yrok"}, "Did you mean 'New York'"),
        (CSV, {"exclude": "New York"}, "both treated and excluded"),
        (CSV, {"exclude": ["06", "NA"]}, "donors"),
        (CSV, {"start": 2010}, "start 2010 is outside"),
        (CSV, {"start": 2002}, "periods before treatment"),
        (CSV, {"start": None}, "start="),
        (CSV, {"time": None}, "time="),
        (CSV, {"unit": None}, "unit="),
        (CSV, {"treatment": "sales"}, "in one way"),
        (CSV, {"missing": "fill"}, 'missing="drop"'),
        (CSV, {"encoding": "klingon"}, "not known"),
        (CSV, {"delimiter": ";;"}, "one character"),
        (CSV + "NA,2001,5\n", {}, r"NA in 2001 \(line 8 and line 26\)"),
        (CSV + "NA,2007,1,234\n", {}, "line 26 has 4"),
        (CSV + ",2007,1\n", {}, "city is empty in line 26"),
        (CSV.replace("NA", '"NA', 1), {}, "line 8.*quotation"),
        (CSV.replace("Zürich", "Москва").encode("cp1251"), {}, "encoding="),
        (CSV.encode("mac_roman"), {}, "encoding="),
        (csv(sample().assign(x=1)).replace(",x", ",sales"), {}, "2 columns"),
        (WIDE.to_csv(), {}, "leave out time="),
        (WIDE.to_csv().replace("2006", "2OO6"), {"time": None}, "2OO6"),
        (WIDE.T.to_csv(), {}, "leave out unit="),
        (WIDE.T.assign(z=[*"12345x"]).to_csv(), {"unit": None}, "column z.*exclude="),
        (WIDE.T.reset_index().to_csv(), {"unit": None}, "Unnamed: 0"),
        ("", {}, "empty"),
        ("city,year,sales\n", {}, "no data"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" * 9, {}, "binary"),
        (b"PK\x03\x04broken", {}, "as Excel"),
        (b"\xd0\xcf\x11\xe0broken", {}, "as Excel"),
        (b"PAR1broken", {}, "as Parquet"),
        (b"<stata_dta>broken", {}, "as Stata"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals(saved, content, options, message):
    with pytest.raises(PanelError, match=message):
        read(saved(content), **options)


def test_sources_that_are_not_files(tmp_path):
    for source, message in [(tmp_path, "directory"), (tmp_path / "x", "not exist"), (3, "path")]:
        with pytest.raises(PanelError, match=message):
            read(source)


@pytest.mark.parametrize("kind", notes.LIMITS)
def test_limits(saved, monkeypatch, kind):
    monkeypatch.setitem(notes.LIMITS, kind, 20)
    with pytest.raises(PanelError, match=f"{kind}; the limit is 20"):
        read(saved(CSV))


@seeded
@given(
    cents=st.lists(st.integers(-(10**11), 10**11), min_size=24, max_size=24),
    marks=st.sampled_from([",.", ".,", " ,", "'."]),
    form=st.sampled_from(["{:.2f}", "{:,.2f}", "€{:,.2f}", "{:+,.2f} USD"]),
    delimiter=st.sampled_from(",;\t|"),
    order=st.permutations(range(24)),
)
def test_any_numbers_in_any_order_come_back(saved, cents, marks, form, delimiter, order):
    values = np.reshape(cents, (4, 6)) / 100
    cells = [[form.format(v).translate(str.maketrans(",.", marks)) for v in row] for row in values]
    with muted():
        panel = read(saved(csv(sample(values=cells).iloc[order], sep=delimiter)))
    assert panel.values.tolist() == values.tolist()


@seeded
@given(
    first=st.dates(pd.Timestamp("1955").date(), pd.Timestamp("2040").date()),
    step=st.sampled_from(["D", "7D", "MS", "QE"]),
    form=st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d-%m-%y", "%m/%d/%y", "%d %B %Y"]),
)
def test_dates_are_right_or_refused(first, step, form):
    days = pd.date_range(first, periods=6, freq=step)
    frame = sample(days.strftime(form))
    try:
        panel = read(frame, start=days[4])
    except PanelError:
        panel = read(frame, start=days[4], date_order="dmy" if form[1] == "d" else "mdy")
    assert list(panel.periods) == list(days)


@seeded
@given(layout=st.sampled_from(list(LAYOUTS)), at=st.integers(0, 200), junk=st.binary(max_size=6))
def test_damage_raises_only_panel_error(saved, layout, at, junk):
    frame, options = LAYOUTS[layout]
    data = csv(frame).encode()
    with suppress(PanelError), muted():
        read(saved(data[:at] + junk + data[at + 3 :]), **options)
