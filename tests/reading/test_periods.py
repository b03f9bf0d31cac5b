import datetime as dt

import numpy as np
import pandas as pd
import pytest

from donorpool.errors import PanelError
from donorpool.periods import label, parse, position, window

YEARS = pd.Index(range(1970, 2001, 2))
MONTHS = pd.period_range("2019-01", periods=24, freq="M")
WEEKS = pd.period_range("2020-12-21", periods=6, freq="W")
MONDAYS = pd.date_range("2024-01-01", periods=20, freq="7D")
SPELLED = {
    "1970": ["1970", " 1970.0", "1970,0", "1,970", 1970.0, np.int16(1970)],
    "2019Q3": ["2019Q3", "2019-q3", "2019 Q3", "Q3 2019", "Q3-19", "3Q2019"],
    "2019-03": ["2019-03", "2019/3", "2019m3", "03/2019", "Mar 2019", "March, 2019", "Mar-19"],
    "2020-W53": ["2020-W53", "2020w53", "Week 53 2020"],
    "2019-09-30": [
        *("2019-09-30", "2019/9/30", "30.09.2019", "30/9/19", "30sep2019", "30-Sep-19"),
        *("Sept. 30, 2019", "Monday, 30th September 2019", "2019-W40-1", dt.date(2019, 9, 30)),
        *("2019-09-30T00:00:00+02:00", "30/09/2019 12:00 AM", np.datetime64("2019-09-30")),
    ],
    "2019-09-30 13:05:00": ["2019-09-30 13:05", "30 Sep 2019 1:05 pm"],
}


@pytest.mark.parametrize(("expected", "spellings"), SPELLED.items())
def test_spellings(expected, spellings):
    assert [label(parse(spelling)) for spelling in spellings] == [expected] * len(spellings)


@pytest.mark.parametrize(
    "text", ["", "now", "March", "2019-13", "2019-W53", "2019-02-30", 1.5, np.inf, True, pd.NaT, []]
)
def test_what_is_not_a_period(text):
    assert parse(text) is None


@pytest.mark.parametrize(
    ("periods", "when", "expected"),
    [
        *((YEARS, when, "1990") for when in (1990, 1989, "1989", 1988.5, "FY1990", "1990-07-01")),
        *((MONTHS, when, "2020-01") for when in (2020, "2020Q1", "Jan 2020", 202001, "2020-01-31")),
        (WEEKS, "2021-W01", "2021-W01"),
        (WEEKS, "2021-01-03", "2020-W53"),
        (MONDAYS, "2024-01-09", "2024-01-15"),
        (MONDAYS, "01/15/2024", "2024-01-15"),
        (MONDAYS, pd.Timestamp("2024-01-15", tz="Asia/Tokyo"), "2024-01-15"),
        (MONDAYS, "2024-02", "2024-02-05"),
        (MONDAYS, 20240115, "2024-01-15"),
    ],
)
def test_position(periods, when, expected):
    assert label(periods[position(periods, when)]) == expected


@pytest.mark.parametrize(
    ("periods", "when", "message"),
    [
        (YEARS, 1969, "outside the data, which run from 1970 to 2000"),
        (YEARS, "2001", "outside"),
        (YEARS, None, "not a period"),
        (MONTHS, "Febuary 2020", "not a period"),
        (MONTHS, 5, "not a period"),
        (MONDAYS, "01/02/2024", "2024-02-01 or 2024-01-02"),
        (pd.Index(range(3000)), "2019-03-01", "not a period"),
    ],
)
def test_position_refuses(periods, when, message):
    with pytest.raises(PanelError, match=message):
        position(periods, when)


def test_window_includes_all_of_both_ends():
    assert list(YEARS[window(YEARS, 1900, "1974")]) == [1970, 1972, 1974]
    assert window(MONTHS, 2019, 2019).sum() == 12
    assert window(MONDAYS, "2024-01", "2024-02").sum() == 9
    for first, last in [(1971, 1971), (1980, 1974), (2010, 2020)]:
        with pytest.raises(PanelError, match="No period"):
            window(YEARS, first, last)
