"""The invented files in tests/inputs, and the public panels as they stand.

The effects come from an independent SDID, by nonnegative least squares, on each clean table.
"""

from pathlib import Path

import pytest

import donorpool as dp
from donorpool.errors import muted
from donorpool.periods import label

INPUTS = Path(__file__).parents[1] / "inputs"
WIDE = {"unit": "region", "treated": "Avora", "start": "2016"}
LONG = WIDE | {"time": "year", "outcome": "sales"}
SPEND = {"time": "week", "treated": "Avora", "start": "2024-03-25"}
LIVE = {"unit": "region", "time": "week", "outcome": "sales", "treatment": "live"}
ORDERS = LONG | {"time": "day", "outcome": "orders", "start": "2024-05-15"}
FLAGS = WIDE | {"missing": "drop"}
STACKED = LONG | {"outcome": "Trade", "start": 2021}


def read(case, options):
    (file,) = INPUTS.glob(f"{case}_*")
    return dp.read_panel(file, **options)


@pytest.mark.parametrize(
    ("case", "options", "effect", "note"),
    [
        ("01a", WIDE, 64.7837, "aggregates of other units: Northern Bloc, Southern Bloc, World"),
        ("01b", WIDE | {"exclude": "Halden"}, 64.6006, "Total of regions"),
        ("02", LONG | {"outcome": "log_sales"}, 0.1795, "log=True"),
        ("03", LONG | {"time": "week", "start": "2021w10"}, 9.8452, "Stata's weeks"),
        ("05", SPEND | {"exclude": "ad_spend"}, 9.3789, "Excluded"),
        ("07a", WIDE, 10.3868, "empty for every unit: 2020"),
        ("07b", WIDE | {"first": "2010"}, 10.3874, "from 2010 to 2019"),
        ("07c", LIVE | {"last": "16"}, 10.6766, "from 1 to 16"),
        ("08", ORDERS | {"missing": "zero"}, 1.4942, "taken as zero"),
        ("09a", WIDE | {"where": "series=Output"}, 10.3868, "series is Output"),
        ("09b", LONG | {"time": ["year", "qtr"], "start": 2021}, 10.3868, "year and quarter"),
        ("09c", LONG | {"combine": "sum"}, 10.3868, "over channel"),
        ("10a", WIDE, 10.3868, ""),
        ("10b", FLAGS | {"unit": "unit,geo\\time", "treated": "IDX,Avora"}, 10.3868, "flags"),
        ("10b", FLAGS | {"unit": "geo"}, 10.3868, "dropped: Gorvia"),
        ("10c", LONG | {"time": "year_qtr", "start": "2021"}, 10.3868, "2019Q2"),
        ("10d", LONG | {"start": "2016-17"}, 10.3868, "2008-09 is 2008"),
        ("11a", WIDE, 10.3868, "footer"),
        ("11b", LONG | {"time": "day", "start": "2024-03-09"}, 10.3868, "total: line 4"),
        ("11c", STACKED | {"time": ["Year", "Quarter"]}, 10.3868, "rows 1 to 3"),
    ],
)
def test_the_right_effect(case, options, effect, note):
    panel = read(case, options)
    assert dp.sdid(panel).att == pytest.approx(effect, abs=6e-5)
    assert note in " ".join(panel.notes) and not panel.cautions


def test_a_spend_column_earns_a_caution():
    with pytest.warns(dp.PanelWarning, match='ad_spend.*constant.*exclude=\\["ad_spend"\\]'):
        panel = read("05", SPEND)
    assert len(panel.cautions) == 1 and "ad_spend: constant" in str(panel)
    assert panel.without("Belmar").with_values(panel.values[1:]).cautions == panel.cautions


def test_a_logged_column_is_recognized_by_its_name_or_its_values(tmp_path):
    assert read("02", LONG | {"outcome": "log_sales"}).scale == "looks logged"
    text = (INPUTS / "02_log_percent.csv").read_text().replace("log_sales", "sales")
    (tmp_path / "renamed.csv").write_text(text)
    assert dp.read_panel(tmp_path / "renamed.csv", **LONG).scale == "looks logged"
    assert read("10a", WIDE).scale == "levels"


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        ("04", WIDE | {"start": "2021-03-28"}, "two ways of writing dates"),
        ("07b", WIDE | {"missing": "drop"}, 'first="2010"'),
        ("08", ORDERS, 'missing="zero"'),
        ("09a", WIDE | {"outcome": "Wages"}, 'where={"series": "Wages"}'),
        ("09b", LONG | {"start": 2021}, r'time=\["year", "qtr"\]'),
        ("09c", LONG, 'differ in channel.*combine="sum"'),
        ("11c", STACKED | {"time": "Period"}, "header spans several rows"),
        ("12", LIVE | {"time": "year", "treatment": "group"}, "marks a group.*only for treated"),
        ("12", LIVE | {"time": "year", "treatment": "post"}, "marks a date.*only for treated"),
        ("12", LONG | {"treated": "Avora,Belmar"}, "Separate the names with spaces"),
    ],
)
def test_the_message_names_the_remedy(case, options, message):
    with pytest.raises(dp.PanelError, match=message) as error:
        read(case, options)
    assert len(str(error.value)) < 420


@pytest.mark.parametrize(
    ("name", "arguments", "shape", "start"),
    [
        ("basque", ("regionname", "year", "gdpcap", "Cataluna", 1970), (17, 43), "1970"),
        ("cps", ("state", "year", "urate", "CA", 2009), (50, 40), "2009"),
        ("geolift", ("location", "date", "Y", "chicago", "2021-04-01"), (40, 105), "2021-04-01"),
        ("germany", ("country", "year", "gdp", "West Germany", 1990), (17, 44), "1990"),
        ("hong_kong", ("Country", "Time", "GDP", "Hong Kong", "44"), (25, 61), "44"),
        ("kansas", ("state", "year_qtr", "lngdpcapita", "Kansas", 2012.25), (50, 105), "2012Q2"),
        ("kansas", ("fips", "year_qtr", "lngdpcapita", 20, "2012Q2"), (50, 105), "2012Q2"),
        ("penn", ("country", "year", "log_gdp", "India", 1991), (111, 48), "1991"),
        ("texas", ("state", "year", "bmprison", "Texas", 1993), (51, 16), "1993"),
        ("walmart", ("store", "week", "sales", 1, 120), (45, 143), "120"),
    ],
)
def test_public_panels(public, name, arguments, shape, start):
    panel = dp.read_panel(public(name), *arguments)
    assert (panel.values.shape, label(panel.start), panel.cautions) == (shape, start, ())
    assert (panel.scale == "looks logged") == (name in ("kansas", "penn"))


def test_staggered_quotas_with_a_window_and_a_washout(public):
    def quota(**options):
        with muted():
            return dp.read_panel(
                public("quota"), "country", "year", "womparl", treatment="quota", **options
            )

    assert dp.sdid(quota()).att == pytest.approx(8.034, abs=0.01)  # Stata's sdid
    early = quota(first=1995, last=2008)
    assert set(early.cohorts()) == {2000, 2002, 2003, 2005} and "so donors" in early.notes[1]
    assert set(quota(washout=1).cohorts()) == {2001, 2004, 2006, 2011, 2014}
