"""The options that shape a table, against the same steps in pandas."""

import numpy as np
import pandas as pd
import pytest

import donorpool as dp
from donorpool.periods import label
from donorpool.reading import read_history

VALUES = np.random.default_rng(3).uniform(50, 150, (4, 12)).round(1)
YEARS = list(range(2001, 2013))


def table(periods=YEARS):
    index = pd.MultiIndex.from_product([list("abcd"), periods], names=["shop", "t"])
    return pd.DataFrame(
        {"y": VALUES.ravel(), "pop": np.repeat([2, 4, 5, 8], 12)}, index
    ).reset_index()


def read(source, **options):
    design = {"unit": "shop", "time": "t", "outcome": "y", "treated": "a", "start": 2009}
    return dp.read_panel(source, **design | options)


def channels():
    parts = [
        table().assign(channel=c, y=lambda f, s=s: s * f.y)
        for c, s in (("web", 0.25), ("till", 0.75))
    ]
    return pd.concat(parts, ignore_index=True)


def test_all_options_at_once_as_text_and_noted_in_order():
    frame = pd.concat([channels().assign(kind=1), channels().assign(kind=2, y="?")])
    frame.loc[frame.t == 2001, "y"] = "not checked"
    options = {"first": "2002", "last": "2011", "where": ["kind=1.0"], "combine": "sum"}
    options |= {"donors": ["b", "d"], "washout": "1", "per": "pop", "log": "true"}
    panel = read(frame, **options)
    expected = np.log(VALUES / [[2], [4], [5], [8]])[
        np.ix_([0, 1, 3], [1, 2, 3, 4, 5, 6, 7, 9, 10])
    ]
    assert panel.values == pytest.approx(expected)
    assert (panel.start, panel.outcome, panel.scale) == (2010, "log(y per pop)", "log")
    words = ["where kind", "window", "Combined", "named donors", "washout", "Divided", "logarithm"]
    assert all(word in note for word, note in zip(words, panel.notes, strict=True))
    assert panel.with_values(expected).without([]).scale == "log"
    assert read(table(), log="no", washout=None, donors=[], where=None).notes == ()


def test_combine_in_wide_tables():
    by_period = channels().pivot(index=["shop", "channel"], columns="t", values="y").reset_index()
    by_unit = channels().pivot(index=["t", "channel"], columns="shop", values="y").reset_index()
    for frame, layout in ((by_period, {"time": None}), (by_unit, {"unit": None})):
        assert read(frame, combine="mean", **layout).values == pytest.approx(VALUES / 2)
        assert read(frame, where={"channel": "web"}, **layout).values == pytest.approx(VALUES / 4)
        with pytest.raises(dp.PanelError, match="differ in channel"):
            read(frame, **layout)


def test_a_sum_that_lacks_a_part_is_missing():
    frame = channels()
    frame.loc[14, "y"] = np.nan
    with pytest.raises(dp.PanelError, match="missing for b in 2003"):
        read(frame, combine="sum")
    assert read(frame, combine="sum", missing="zero").values[1, 2] == 0.75 * VALUES[1, 2]


def test_a_divisor_that_differs_between_rows_is_summed_too():
    frame = channels().assign(pop=lambda f: np.where(f.channel == "web", 1, 3))
    assert read(frame, combine="sum", per="pop").values == pytest.approx(VALUES / 4)


def test_zero_is_doubted_where_a_value_was_withheld():
    frame = table().astype(str)
    frame.loc[14, "y"] = "(D)"
    with pytest.warns(dp.PanelWarning, match="may be wrong for b in 2003"):
        assert read(frame, missing="zero").values[1, 2] == 0
    frame.loc[14, "y"] = "-999"
    with pytest.warns(dp.PanelWarning, match="code for a missing value"):
        read(frame)


def test_zero_is_doubted_where_a_unit_has_two_spellings():
    frame = table().replace("b", "Boston")
    frame.loc[14, "shop"] = "Boston."
    with pytest.warns(dp.PanelWarning) as caught:
        read(frame, missing="zero")
    assert "Boston and Boston." in str(caught[-1].message)


def test_washout_with_staggered_starts():
    frame = table().assign(on=lambda f: f.t >= f.shop.map({"a": 2005, "b": 2009}))
    panel = read(frame, treated=None, start=None, treatment="on", washout=2)
    assert panel.values.tolist() == np.delete(VALUES, [4, 5, 8, 9], axis=1).tolist()
    assert list(panel.cohorts()) == [2007, 2011]


@pytest.mark.parametrize(
    ("name", "parts", "start"),
    [
        ("qtr", [1, 2, 3, 4] * 3, "2021Q1"),
        ("x", ["Q1", "Q2", "Q3", "Q4"] * 3, "2021Q1"),
        ("x", ["I", "II", "III", "IV"] * 3, "2021Q1"),
        ("x", [*range(5, 13), *range(1, 5)], "2021-01"),
        ("x", pd.period_range("2020-05", periods=12, freq="M").strftime("%B").tolist(), "2021-01"),
        ("week", [*range(46, 54), *range(1, 5)], "2021-W01"),
        ("week", [*range(45, 53), *range(4)], "2021-W00"),
    ],
)
def test_a_year_and_its_part(name, parts, start):
    years = [2019 if "Q" in start else 2020] * 4 + [2020] * 4 + [2021] * 4
    frame = table().assign(t=years * 4, **{name: parts * 4}).sample(frac=1, random_state=0)
    for time in (["t", name], (name, "t")):
        panel = read(frame, time=time, start=start)
        assert panel.n_pre == 8 and panel.values.tolist() == VALUES.tolist()


FISCAL = pd.period_range("2018Q3", periods=12, freq="Q-MAR")
HOURS = pd.date_range("2024-01-01", periods=12, freq="h", tz="UTC")
MONTHS = [round(2019 + k / 12, 3) for k in range(5, 17)]


@pytest.mark.parametrize(
    ("periods", "start"),
    [
        *((FISCAL, start) for start in ("2020Q3", "Q3 2020", "2019-11-15", FISCAL[8])),
        (pd.period_range("2012", periods=12, freq="Y-JUN"), 2020),
        (pd.period_range("2024-01-01", periods=12, freq="W-SAT"), "2024-02-25/2024-03-02"),
        *((HOURS, start) for start in ("2024-01-01 03:00-05:00", "2024-01-01 08:00", HOURS[8])),
        (HOURS.strftime("%Y-%m-%dT%H:%M:%SZ"), pd.Timestamp("2024-01-01 17:00", tz="Asia/Tokyo")),
        (HOURS.tz_convert("America/New_York"), "2024-01-01T08:00Z"),
        *((MONTHS, start) for start in (2020.083, "2020.08", "Feb 2020")),
        ([f"{2018 + k // 4}.{k % 4 + 1}" for k in range(12)], "2020.1"),
        ([float(f"{2019 + k // 12}.{k % 12 + 1:02}") for k in range(1, 13)], 2019.1),
        ([f"FY{year}/{year - 1999:02}" for year in YEARS], "FY2009/10"),
        ([f"{year}-{year + 1}" for year in YEARS], "2009-10"),
    ],
)
def test_the_start_is_the_ninth_period(periods, start):
    panel = read(table(periods), start=start)
    assert panel.n_pre == 8 and panel.values.tolist() == VALUES.tolist()


def test_a_bare_year_in_a_window_is_all_of_it():
    frame = table([f"{2018 + k / 4:g}" for k in range(12)])
    assert label(read(frame, start="2019.25", last="2019").periods[-1]) == "2019Q4"


DAYS = pd.date_range("2021-03-06", periods=12)
SWAPPED = [f"{day:%Y-%d-%m}" if day.day <= 12 else f"{day:%Y-%m-%d}" for day in DAYS]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (table(HOURS.tz_localize(None)), {"start": "2024-01-01 03:00-05:00"}, "has a time zone"),
        (table(SWAPPED), {"start": "2021-03-14"}, "day and month change places"),
        (table().assign(x=3), {"time": ["t", "x"]}, "quarters, months or weeks"),
        (table(), {"time": ["t", "y", "pop"]}, "a year and its part"),
        (table(), {"first": "soon"}, "In first=, 'soon' is not a period"),
        (table(), {"first": 2010, "last": 2005}, "No period lies"),
        (table(), {"last": 2005}, "start 2009 is outside"),
        (table(), {"washout": 4}, "leaves no treated period"),
        (table(), {"washout": -1}, "whole number"),
        (table(), {"log": "perhaps"}, "true or false"),
        (table().assign(y=lambda f: f.y - 60), {"log": True}, "zero or negative"),
        (table().assign(pop=0), {"per": "pop"}, "not a positive number"),
        (table(), {"per": "y"}, "other than"),
        (table(), {"donors": ["a", "b"]}, "both treated and a donor"),
        (table(), {"where": "pop"}, "not a column and its value"),
        (channels(), {"where": {"channel": "wbe"}}, "no channel 'wbe'. Did you mean 'web'"),
        (channels().replace("web", "Total"), {"combine": "sum"}, "count them twice"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(dp.PanelError, match=message):
        read(frame, **options)


def test_a_history_becomes_the_panel_that_read_panel_gives():
    options = {"combine": "sum", "first": 2003, "log": True}
    history = read_history(channels(), "shop", "t", "y", **options)
    panel, expected = history.panel("a", 2009), read(channels(), **options)
    pd.testing.assert_frame_equal(panel.to_frame(), expected.to_frame())
    assert (panel.notes, panel.scale) == (expected.notes, "log")


def test_a_label_names_the_outcome_and_a_stata_label_is_the_default(tmp_path):
    table = pd.read_csv(dp.datasets.path("prop99")).assign(people=2.0)
    table.to_stata(file := tmp_path / "s.dta", variable_labels={"cigsale": "Packs"})
    design = "state", "year", "cigsale", "California", 1989
    for options, shown in [
        ({}, "Packs"),
        ({"per": "people"}, "Packs per people"),
        ({"per": "people", "label": "$a$ head", "log": True}, "log($a$ head)"),
        ({"label": ""}, "cigsale"),
    ]:
        panel = dp.read_panel(file, *design, **options)
        assert "cigsale" in panel.outcome
        assert dp.backdate(dp.did(panel), 1980).plot().axes[0].get_ylabel() == shown
    assert dp.read_panel(table, *design).label == "cigsale"
