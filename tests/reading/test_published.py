"""Invented numbers in the layouts that statistical offices and sales systems publish."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

import donorpool as dp
from donorpool.periods import label
from donorpool.reading import notes

YEARS = list(range(2010, 2018))
VALUES = (np.random.default_rng(1).normal(0, 9, (5, 8)) + np.arange(300, 400, 20)[:, None]).round(1)
GROUP = np.random.default_rng(2).normal(340, 3, 8).round(1)  # a rate, and so nobody's sum
COUNTRIES = {"IND": "India", "CAF": "Central African Republic", "ZAF": "South Africa"}
COUNTRIES |= {"USA": "United States", "KOR": "Korea, Rep."}
GROUPS = {"WLD": "World", "SAS": "South Asia", "HIC": "High income", "IDA": "IDA total"}
GROUPS |= {"MEA": "Middle East, North Africa, Afghanistan & Pakistan", "EMU": "Euro area"}
STATES = {1: "Alabama", 2: "Alaska", 13: "Georgia", 20: "Kansas", 54: "West Virginia"}
EUROPE = ["AT", "BE", "DE", "EL", "FR"]


def lines(rows, sep=",", end=""):
    quoted = (sep.join(f'"{c}"' if sep in str(c) else str(c) for c in row) for row in rows)
    return "".join(f"{line}{end}\n" for line in quoted)


def places(units=COUNTRIES, groups=GROUPS):
    """Code, name and values of the groups, and then of the five units."""
    series = [GROUP + k for k in range(len(groups))] + list(VALUES)
    return [
        (*place, list(row)) for place, row in zip((groups | units).items(), series, strict=True)
    ]


@pytest.fixture
def check(tmp_path):
    """Read a file, and require exactly VALUES for `units`, the first treated from period 6."""

    def run(content, units, *columns, start=2016, **options):
        file, units = content, [str(unit) for unit in units]
        if isinstance(content, str | bytes):
            file = tmp_path / "download"
            file.write_bytes(content.encode() if isinstance(content, str) else content)
        panel = dp.read_panel(file, *columns, **{"treated": units[0], "start": start} | options)
        outcomes = panel.outcomes.rename(columns=str)
        assert sorted(outcomes) == sorted(units)
        assert pytest.approx(VALUES) == outcomes[units].to_numpy().T
        assert (panel.n_pre, str(panel.treated[0])) == (6, units[0])
        return panel

    return run


def workbook(folder, sheets):
    with pd.ExcelWriter(folder / "download.xlsx") as book:
        for name, rows in sheets.items():
            cells = pd.DataFrame([dict(enumerate(row)) for row in rows])
            cells.to_excel(book, sheet_name=name, header=False, index=False)
    return folder / "download.xlsx"


def zipped(folder, files):
    with zipfile.ZipFile(folder / "download.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return folder / "download.zip"


WORLD_BANK = [
    ["Data Source", "World Development Indicators"],
    [],
    ["Last Updated Date", "2020-07-01"],
    [],
    ["Country Name", "Country Code", "Indicator Name", "Indicator Code", 2009, *YEARS, 2018],
    *([name, code, "Rate (%)", "X.Y", "", *row, ""] for code, name, row in places()),
    ["Not classified", "INX", "Rate (%)", "X.Y", *[""] * 10],
]


def test_world_bank(check, tmp_path):
    text = "\ufeff" + lines(WORLD_BANK, end=",")
    check(text, COUNTRIES.values(), "Country Name")
    check(gzip.compress(text.encode()), COUNTRIES, "Country Code")
    about = [["Country Code", "Region", "IncomeGroup"], ["IND", "South Asia", "Low"]]
    files = {"Metadata_Country_API_X.csv": lines(about), "API_X.csv": text, "__MACOSX/._a.csv": ""}
    check(zipped(tmp_path, files), COUNTRIES, "Country Code")
    check(workbook(tmp_path, {"Data": WORLD_BANK, "Metadata": about}), COUNTRIES, "Country Code")


def test_databank(check):
    footer = [[""] * 4, ["Data from database: Invented", "", "", ""], ["Last Updated: 01/02/2020"]]
    head = ["Series Name", "Series Code", "Country Name", "Country Code"]
    rows = [[*head, *(f"{year} [YR{year}]" for year in YEARS)]]
    for code, name, row in places():
        rows += [["Rate", "X.Y", name, code, *row], ["People", "POP", name, code, *[".."] * 8]]
    check(lines(rows + footer), COUNTRIES.values(), "Country Name", where={"Series Code": "X.Y"})
    rows = [["Time", "Time Code", "Country Code", "Rate [X.Y]"]]
    rows += [[y, f"YR{y}", c, v] for c, _, row in places() for y, v in zip(YEARS, row, strict=True)]
    check(lines(rows + footer), COUNTRIES, "Country Code", "Time Code", "Rate [X.Y]")


@pytest.mark.parametrize(
    ("periods", "start"),
    [
        (YEARS, 2016),
        ([f"{2018 + k // 2}-S{k % 2 + 1}" for k in range(8)], "2021-S1"),
        ([f"2019M{month:02}" for month in range(1, 9)], "2019M07"),
    ],
)
def test_eurostat_tsv(check, periods, start):
    groups = dict.fromkeys(["EU27_2020", "EA19", "EA", "EU28"], "")
    rows = [["freq,unit,geo\\TIME_PERIOD", *(f"{period} " for period in periods[::-1])]]
    for code, _, row in places(dict.fromkeys(EUROPE, ""), groups):
        flags = ["p", "", "bep", *[""] * 5]
        rows += [
            [f"A,PC,{code}", *(f"{v} {flag}" for v, flag in zip(row[::-1], flags, strict=True))]
        ]
        rows += [[f"A,NR,{code}", *[": c"] * 7, "1 "]]
    text = lines(rows, "\t")
    check(text, EUROPE, "geo", where="unit=PC", start=start)
    keys = [f"A,PC,{code}" for code in EUROPE]
    check(text, keys, rows[0][0], where="unit=PC", start=start)
    with pytest.raises(dp.PanelError, match='where={"unit": "PC"}'):
        check(text, EUROPE, "geo", start=start)


def test_eurostat_regions_keep_to_the_treated_level(check):
    regions = dict.fromkeys(["AT11", "AT12", "AT21", "BE10", "BE21"], "")
    others = dict.fromkeys(["AT", "AT1", "AT2", "BE", "BE1", "AT111", "EU27_2020"], "")
    rows = [["DATAFLOW", "freq", "geo", "TIME_PERIOD", "OBS_VALUE", "OBS_FLAG"]]
    for code, _, row in places(regions, others):
        rows += [["ESTAT:X(1.0)", "A", code, y, v, ""] for y, v in zip(YEARS, row, strict=True)]
    check(lines(rows), regions, "geo", "TIME_PERIOD", "OBS_VALUE")


def test_eurostat_workbook(check, tmp_path):
    names = ["Belgium", "Czechia", "Germany (until 1990 former territory)", "Spain", "Kosovo*"]
    groups = {1: "European Union - 27 countries (from 2020)", 2: "Euro area – 20 countries"}
    rows = [["Dataset:", "Invented"], [], ["TIME", *(c for y in YEARS for c in (str(y), None))]]
    rows += [["GEO (Labels)"]]
    for _, name, row in places(dict(zip(EUROPE, names, strict=True)), groups):
        rows += [[name, *(cell for value in row for cell in (value, "p"))]]
    rows += [[], ["Special value"], [":", "not available"], ["Available flags:"], ["p", "early"]]
    file = workbook(tmp_path, {"Summary": [["Invented", "table"]], "Sheet 1": rows})
    check(file, names, "GEO (Labels)")
    check(file, names, "TIME")


def test_oecd(check):
    groups = {"OECD": "OECD - Total", "G7": "G7", "EA20": "Euro area (20 countries)"}
    rows = [["REF_AREA", "Reference area", "both", "FREQ", "TIME_PERIOD", "OBS_VALUE"]]
    for code, name, row in places(groups=groups):
        key = [code, name, f"{code}: {name}"]
        rows += [[*key, "A", y, v] for y, v in zip(YEARS, row, strict=True)]
        rows += [[*key, "Q", f"2016-Q{quarter}", 1] for quarter in range(1, 5)]
    columns = ("TIME_PERIOD", "OBS_VALUE")
    check(lines(rows), COUNTRIES, "REF_AREA", *columns, where={"FREQ": "A"})
    assert (
        "Only years" in check(lines(rows), COUNTRIES.values(), "Reference area", *columns).notes[0]
    )
    both = [f"{code}: {name}" for code, name in COUNTRIES.items()]
    check(lines(rows), both, "both", *columns, treated="India")


def test_our_world_in_data(check):
    groups = {
        "OWID_WRL": "World",
        1: "Africa",
        2: "Asia (excl. China and India)",
        3: "Europe (GCP)",
    }
    groups |= {4: "Low-income countries", 5: "European Union (27)", 6: "International transport"}
    units = {"IND": "India", "OWID_KOS": "Kosovo", "NAM": "Namibia", "ZAF": "South Africa"}
    units |= {"ASM": "American Samoa"}
    rows = [["Entity", "Code", "Year", "CO₂"], ["World", "OWID_WRL", "10000 BCE", 0]]
    for code, name, row in places(units, groups):
        code = code if isinstance(code, str) else ""
        rows += [[name, code, y, v] for y, v in zip([-500, *YEARS], ["?", *row], strict=True)]
    check(lines(rows), units.values(), "Entity", "Year", "CO₂", first=2010)


def test_bea(check, tmp_path):
    states = {f"{code:02}000": name + " *" * (code == 2) for code, name in STATES.items()}
    groups = {"00000": "United States *", "91000": "New England", "98000": "Far West"}
    text = lines([["GeoFIPS", "GeoName", "Region", "LineCode", "Description", *YEARS]])
    for code, name, row in places(states, groups):
        text += f' "{code}","{name}", ,1,"Income ",' + lines([row])
        text += f' "{code}","{name}", ,2,"Mining ",' + lines([["(D)", "(NA)"] * 4])
    text += '"Note: See the footnote file."\nLast updated: May 1, 2020 -- new.\n"Invented Bureau"\n'
    check(text, states.values(), "GeoName", where={"LineCode": 1})
    file = zipped(tmp_path, {"X__ALL_AREAS.csv": text, "X_AL.csv": "a,b", "X__Footnotes.html": ""})
    with pytest.raises(dp.PanelError, match='sheet="X__ALL_AREAS.csv"'):
        check(file, states, "GeoFIPS")
    check(file, states, "GeoFIPS", where="Description=Income", sheet="X__ALL_AREAS.csv")


def test_bea_counties_under_a_header_of_years_and_quarters(check):
    counties = {f"0100{k}": f"Invented {k}, AL" for k in (1, 3, 5, 7, 9)}
    rows = [["Table 1"], ["GeoFips", "GeoName", 2019, "", "", "", 2020, "", "", ""]]
    rows += [["", "", *["Q1", "Q2", "Q3", "Q4"] * 2]]
    groups = {"00000": "United States", "01000": "Alabama"}
    rows += [[code, name, *row] for code, name, row in places(counties, groups)]
    check(lines(rows), counties.values(), "GeoName", start="2020:Q3")


def test_census(check, tmp_path):
    groups = {-1: "United States", -2: "West Region", -3: "Pacific"}
    head = [f"{stem}{year}" for stem in ("POPESTIMATE", "BIRTHS") for year in YEARS]
    rows = [["SUMLEV", "STATE", "NAME", "CENSUS2010POP", "POPESTIMATE042010", *head]]
    for code, name, row in places(STATES, groups):
        level = "040" if code > 0 else f"0{-code}0"
        rows += [[level, max(code, 0), name, 1, 1, *[2] * 8, *(2 * value for value in row)]]
    check(lines(rows), STATES.values(), "NAME", outcome="BIRTHS", per="POPESTIMATE")

    indented = {code: f".{name}" for code, name in STATES.items()}
    rows = [["Annual Estimates"], ["Geographic Area", "April 1, 2010 Base", "Estimate (July 1)"]]
    rows += [[None, None, *YEARS]]
    rows += [
        [name, 1, *row] for _, name, row in places(indented, {-1: "United States", -2: "West"})
    ]
    rows += [["The estimates are developed from an invented base."], ["Suggested Citation:"]]
    file = workbook(tmp_path, {"NST": rows})
    check(file, indented.values(), "Geographic Area", treated="Alabama")


def test_bls(check, tmp_path):
    series = [f"LASST{code:02}003" for code in STATES]
    rows = [["series_id     ", "year", "period", "     value", "footnote_codes"]]
    for name, row in zip(series, VALUES, strict=True):
        rows += [[f"{name}   ", 2019, f"M{m:02}", f"   {v}", ""] for m, v in enumerate(row, 5)]
        rows += [[f"{name}   ", 2019, "M13", 1, ""], [f"{name}   ", 2020, "M01", "-", "N"]]
    columns = ("series_id", ["year", "period"], "value")
    check(lines(rows, "\t"), series, *columns, start="2019-11", missing="drop")
    with pytest.raises(dp.PanelError, match='dashes.*missing="zero"'):
        check(lines(rows, "\t"), series, *columns, start="2019-11")

    months = pd.period_range("2019-08", periods=8, freq="M").strftime("%b\n%Y")
    rows = [["Series ID", *months[:5], "Annual\n2019", *months[5:]]]
    rows += [[s, *v[:5], 0, *v[5:7], f"{v[7]}(P)"] for s, v in zip(series, VALUES, strict=True)]
    check(workbook(tmp_path, {"BLS": rows}), series, "Series ID", start="Feb 2020")


def test_sales_exports(check):
    markets = ["West", "North", "South", "Central", "Texas"]
    days = pd.date_range("2024-01-01", periods=8, freq="7D")
    weeks = [f"{day:%b %d, %Y} - {day + pd.Timedelta(days=6):%b %d, %Y}" for day in days]
    rows = [["Week", "Market", "Revenue"], ["", "", "$9,999.00"]]
    for market, row in zip(markets, VALUES, strict=True):
        rows += [[week, market, f"${v:,.2f}"] for week, v in zip(weeks, row, strict=True)]
        rows += [["", f"{market} Total", "$1.00"]]
    check(
        lines([*rows, ["Total: Account", "", "$1"]]),
        markets,
        "Market",
        "Week",
        "Revenue",
        start=days[6],
    )

    rows = [["Week", *markets, "All markets", "Remarks", "Weather"]]
    rows += [
        [d.date(), *v, 1, "2 closed" * (d.day == 8), "wet"]
        for d, v in zip(days, VALUES.T, strict=True)
    ]
    panel = check(lines(rows), markets, None, "Week", start=days[6])
    assert "Remarks, Weather" in panel.notes[0]

    rows = [["Market", *YEARS[:4], "Remarks", *YEARS[4:7], "2017 (p)"], ["", *["USD"] * 9]]
    rows += [[m, *v[:4], "see below", *v[4:]] for m, v in zip(markets, VALUES, strict=True)]
    check(lines([*rows, ["1/ Figures are rounded"], ["(p) provisional data"]]), markets, "Market")


def test_pivot_tables(check, tmp_path):
    index = pd.MultiIndex.from_product([EUROPE, YEARS], names=["geo", "year"])
    pd.DataFrame({"sales": VALUES.ravel()}, index).to_excel(tmp_path / "merged.xlsx")
    check(tmp_path / "merged.xlsx", EUROPE, "geo", "year", "sales")
    rows = [["geo", "year", "Q1", "Q2", "Q3", "Q4", "Annual"]]
    for code, row in zip(EUROPE, VALUES, strict=True):
        rows += [[code, 2019, *row[:4], 0], [code, 2020, *row[4:], 0]]
    check(lines(rows), EUROPE, "geo", "year", "sales", start="2020Q3")


def stata_frame(periods):
    units = np.repeat(list(STATES), 8).astype("int16")
    return pd.DataFrame({"state": units, "t": list(periods) * 5, "y": VALUES.ravel(), "sex": 1})


def test_stata_labels_and_codes(check, tmp_path):
    frame, file = stata_frame(range(1, 9)).assign(n=0), tmp_path / "a.dta"
    frame["n"] = np.arange(40, dtype="int16") % 7
    waves = dict(enumerate(["Base", "One", "Two", "Three", "Four", "Five", "Six", "End"], 1))
    labels = {"state": STATES, "t": waves, "sex": {1: "women"}, "n": {0: "None"}}
    frame.to_stata(file, value_labels=labels, write_index=False)
    check(file, STATES.values(), "state", "t", "y", start="Six", where={"sex": "women"})
    check(file, STATES.values(), "state", "t", "y", start=7, treated="1", where={"sex": 1})
    counts = dp.read_panel(file, "state", "t", "n", 20, 7, exclude=54)
    assert counts.values.ravel().tolist() == frame["n"][:32].tolist()
    assert list(counts.treated) == ["Kansas"]
    frame.to_stata(file, value_labels=labels | {"n": {6: "Refused"}})
    with pytest.warns(dp.PanelWarning, match=r"6 \(Refused\)"):
        dp.read_panel(file, "state", "t", "n", 20, 7)


@pytest.mark.parametrize("start", ["2021w2", "2021-W02", "2021-01-08", 3173])
def test_stata_weeks_across_a_new_year(check, tmp_path, start):
    weeks = [*pd.date_range("2020-11-25", periods=5, freq="7D")]
    weeks += [*pd.date_range("2021-01-01", periods=3, freq="7D")]
    stata_frame(weeks).to_stata(tmp_path / "a.dta", convert_dates={"t": "tw"})
    panel = check(tmp_path / "a.dta", STATES, "state", "t", "y", start=start)
    assert label(dp.backdate(dp.did(panel), "2020w52").panel.start) == "2020-12-23"


@pytest.mark.parametrize("pack", ["gzip", "zip"])
def test_archives_are_limited_when_unpacked(check, tmp_path, monkeypatch, pack):
    text = lines(WORLD_BANK) + "\n" * 50_000
    source = gzip.compress(text.encode()) if pack == "gzip" else zipped(tmp_path, {"a.csv": text})
    monkeypatch.setitem(notes.LIMITS, "bytes", 20_000)
    with pytest.raises(dp.PanelError, match="Unpacked.*20,000 bytes"):
        check(source, COUNTRIES, "Country Code")


def test_archives_without_a_table(check, tmp_path):
    with pytest.raises(dp.PanelError, match="damaged"):
        check(gzip.compress(lines(WORLD_BANK).encode())[:-30], COUNTRIES, "Country Code")
    with pytest.raises(dp.PanelError, match="holds no"):
        check(zipped(tmp_path, {"a.pdf": "x"}), COUNTRIES, "Country Code")
