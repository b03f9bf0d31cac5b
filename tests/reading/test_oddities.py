"""Each of the reader's cautions and offers, where it must be given and where it must not."""

import re

import numpy as np
import pandas as pd
import pytest

import donorpool as dp
from donorpool.errors import muted
from donorpool.reading import read_history

UNITS = [f"u{k}" for k in range(8)]


def smooth(periods=20):
    rng = np.random.default_rng(0)
    return (
        rng.uniform(200, 400, (8, 1)) + rng.normal(0, 2, (8, periods)) + rng.normal(0, 2, periods)
    )


def long(values=None, periods=range(2000, 2020), **columns):
    index = pd.MultiIndex.from_product([UNITS, periods], names=["unit", "time"])
    values = smooth(len(periods)) if values is None else values
    return pd.DataFrame({"y": values.ravel()}, index).reset_index().assign(**columns)


def read(frame, **options):
    design = {} if {"treatment", "adoption"} & options.keys() else {"treated": "u0", "start": 2015}
    with muted():
        return dp.read_panel(
            frame, **{"unit": "unit", "time": "time", "outcome": "y"} | design | options
        )


def cautions(cells, value=None, factor=1):
    values = smooth()
    values[cells] = factor * (values[cells] if value is None else value)
    return " ".join(read(long(values)).cautions)


@pytest.mark.parametrize("value", [99999, -99, 0, 2.5, 4321])
@pytest.mark.parametrize("cell", [(3, 7), (3, 19), (0, 17), (0, 0)])
def test_a_cell_far_out_of_line(cell, value):
    assert f"out of line for u{cell[0]} in {2000 + cell[1]}:" in cautions(cell, value)


def test_a_change_of_unit_and_a_unit_that_is_all_code():
    assert "out of line for u3" in cautions(np.s_[3, 12:], factor=1000)
    assert "out of line for u3" in cautions(np.s_[3], 9999)


def test_what_real_units_do_earns_no_caution():
    assert not cautions(np.s_[0, 15:], factor=20)  # a large effect
    assert not cautions(np.s_[3, :13], 0)  # a shop that opens
    assert not cautions(np.s_[3], factor=1000)  # a large unit
    assert not cautions(np.s_[3, 7], factor=2)  # a good year
    counts = np.random.default_rng(0).poisson(0.3, (8, 20))
    assert not read(long(counts)).cautions


def test_an_incomplete_period_at_either_end():
    assert 'last="2018"' in cautions(np.s_[:, 19], factor=5 / 7)
    assert 'first="2001"' in cautions(np.s_[:, 0], factor=5 / 7)
    assert not cautions(np.s_[:, 3::4], factor=0.5)  # a season
    assert not cautions(np.s_[:4, 19], factor=0.5)


def test_thousands_as_decimals_even_if_no_unit_crosses_1000():
    values = (smooth() + np.array([1000, 400] * 4)[:, None]).round()
    assert "thousands" in read(long(np.where(values < 1000, values, values / 1000))).cautions[0]
    assert not read(long(values)).cautions and not read(long(values / 1000)).cautions


@pytest.mark.parametrize(
    ("column", "words"),
    [
        (np.arange(20), "counter"),
        (np.arange(20) % 7, "counter"),
        (np.arange(20) >= 15, "spending"),
        (np.where(np.arange(20) >= 14, 500, 0), "spending"),
        (np.where(np.arange(20) >= 9, 90 + smooth()[0] % 5, 0), None),
    ],
)
def test_a_column_that_is_no_unit(column, words):
    frame = pd.DataFrame(smooth().T, range(2000, 2020), UNITS).assign(x=1.0 * column)
    found = " ".join(read(frame, unit=None, time="index").cautions)
    assert words in found if words else not found
    assert not read(frame, unit=None, time="index", exclude="x").cautions


@pytest.mark.parametrize(
    ("name", "logged"),
    [("lclaims", True), ("lvisits", True), ("lassets", True), ("loans", False), ("lfpr", False)],
)
def test_a_logarithm_by_its_name(name, logged):
    values = np.random.default_rng(0).uniform(8, 12, (8, 20)).round(5 if name == "lassets" else 1)
    panel = read(long(values).rename(columns={"y": name}), outcome=name)
    assert (panel.scale == "looks logged") == logged


def test_a_logarithm_of_counts_under_any_name():
    counts = np.random.default_rng(0).poisson(30, (8, 20))
    assert [read(long(f(counts))).scale for f in (np.log, np.sqrt)] == ["looks logged", "levels"]


@pytest.mark.parametrize(
    "periods",
    [[*range(45, 53), *range(1, 9)], [*range(7, 13), *range(1, 7)], [*range(92, 100), *range(8)]],
)
@pytest.mark.parametrize("order", [1, -1])
def test_numbered_periods_that_start_again_are_refused(periods, order):
    for frame in (
        long(periods=periods[::order]),
        long(periods=periods).sort_index(key=lambda i: i % len(periods)),
    ):
        with pytest.raises(dp.PanelError, match="start again"):
            read(frame, start=5)


def test_periods_in_any_other_order_are_sorted():
    frame = long(periods=range(1, 13))
    for rows in (
        frame[::-1],
        frame.sample(frac=1, random_state=0),
        frame.sort_values("time", key=lambda x: x.astype(str)),
    ):
        assert not read(rows, start=9).cautions


def test_sorted_weeks_are_given_away_by_their_years_or_by_a_hole():
    frame = long(periods=[*range(1, 9), *range(45, 53)])
    assert "start again" in read(frame, start=5).cautions[0]
    frame = frame.assign(year=np.where(frame["time"] < 20, 2024, 2023)).rename(
        columns={"time": "week"}
    )
    with pytest.raises(dp.PanelError, match=re.escape('time=["year", "week"]')):
        read(frame, time="week", start="2024-W05")


@pytest.mark.parametrize("never", [0, None, np.inf, 9999, "never", "", 2030])
def test_ways_to_say_never(never):
    first = np.repeat(np.array([2012, 2015, *[never] * 6], dtype=object), 20)
    assert read(long(first=first), adoption="first").starts.tolist() == [12, 15, *[20] * 6]


def test_adoption_in_a_wide_table_of_months():
    months = pd.period_range("2020-01", periods=20, freq="M").astype(str)
    frame = pd.DataFrame(smooth(), pd.Index(UNITS, name="unit"), months)
    frame["launch"] = ["2021-01-15", "March 2021", "2019-06", *[None] * 5]
    panel = read(frame, time=None, adoption="launch")
    assert panel.starts.tolist() == [12, 14, *[20] * 5] and "u2" in panel.cautions[0]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ([2012] * 10 + [2014] * 10, {"adoption": "d"}, "several first treated periods for u0"),
        ([0] * 15 + [1] * 5, {"adoption": "d"}, "treatment="),
        ([2012] * 20, {"treatment": "d"}, "adoption="),
        ([0] * 15 + [1] * 5, {"treatment": "d", "start": 2012}, "another period than the start"),
        ([0] * 14 + [None] + [1] * 5, {"treatment": "d"}, "empty in some rows"),
    ],
)
def test_a_column_that_does_not_say_when(cells, options, message):
    with pytest.raises(dp.PanelError, match=message):
        read(long(d=cells + [0] * 140), **options)


def test_empty_flags_are_a_caution_only_beside_controls_with_zeros():
    assert not read(long(d=[None] * 15 + [1] * 5 + [None] * 140), treatment="d").cautions
    frame = long(d=[0] * 15 + [1] * 5 + [0] * 120 + [None] * 20)
    assert "read as untreated, for u7" in read(frame, treatment="d").cautions[0]


@pytest.mark.parametrize("seed", range(25))
def test_every_remedy_for_gaps_works_and_says_what_it_invents(seed):
    rng = np.random.default_rng(seed)
    frame = long().drop(rng.choice(160, rng.integers(1, 12), replace=False))
    with pytest.raises(dp.PanelError) as error:
        read(frame)
    sentences = re.split(r"(?<=\.) (?!With it|Or )", str(error.value))[1:]
    for sentence in (text.partition(" Or ")[0] for text in sentences):
        options = dict(re.findall(r'(\w+)="(\w+)"', sentence))
        assert np.isfinite(dp.did(read(frame, **options)).att)
        assert ("invents" in sentence) == (options.get("missing") in ("zero", "interpolate"))
    assert sentences


def test_zeros_are_doubted_in_a_file_that_writes_its_zeros():
    counts = np.random.default_rng(0).poisson(1, (8, 20))
    frame = long(counts)
    assert "writes its zeros" in read(frame[3:], missing="zero").cautions[0]
    assert not read(frame[frame["y"] > 0], missing="zero").cautions


@pytest.mark.parametrize("scale", [1e200, 1e-200, 1e305, 1e-310])
def test_values_beyond_the_limit_are_refused(scale):
    with pytest.raises(dp.PanelError, match="must lie from 1e-70 to 1e"):
        read(long(smooth() * scale))


@pytest.mark.parametrize("scale", [1e67, 1e-72])
@pytest.mark.parametrize("estimator", [dp.sdid, dp.augmented])
def test_values_within_it_give_the_same_interval(estimator, scale):
    with muted():
        usual, far = (dp.infer(estimator(read(long(smooth() * x)))).interval for x in (1, scale))
    assert np.array(far) / scale == pytest.approx(usual, rel=1e-6)


@pytest.mark.parametrize("form", ["%m%Y", "%m%y", "%d%m%Y", "%y%m"])
def test_dates_in_digits_that_sort_wrongly_are_refused(form):
    periods = pd.date_range("1999-01-01", periods=20, freq="MS").strftime(form)
    with pytest.raises(dp.PanelError, match="dates in digits"):
        read(long(periods=periods), start=periods[15])


def test_weeks_before_their_years_in_digits_are_refused():
    periods = pd.date_range("2023-10-02", periods=20, freq="7D").strftime("%V%G")
    with pytest.raises(dp.PanelError, match="dates in digits"):
        read(long(periods=periods), start=periods[15])


def test_a_footnote_stuck_to_a_year_is_refused_and_a_missing_decade_is_not():
    with pytest.raises(dp.PanelError, match="2019 to 20101"):
        read(long().replace({"time": {2010: 20101}}))
    assert not read(long(periods=[*range(1990, 2000), *range(2010, 2020)])).cautions


def test_a_forecast_is_a_caution_and_a_revision_is_not():
    frame = long().astype({"time": str})
    forecast = frame.replace({"time": {"2019": "2019 (forecast)"}})
    assert (
        "2019 (forecast)" in read(forecast).cautions[0] and not read(forecast, last=2018).cautions
    )
    assert not read(frame.replace({"time": {"2019": "2019 (revised)"}})).cautions


def test_a_code_near_the_usual_values_and_a_day_of_rest():
    assert "out of line for u3 in 2007" in cautions((3, 7), 998)
    assert not cautions(np.s_[3], np.arange(990, 1010)) and not cautions(np.s_[3, 2::7], 0)


def test_a_second_table_is_not_averaged_with_the_first():
    with pytest.raises(dp.PanelError, match="second table seems to begin at row 160") as error:
        read(pd.concat([long(), long(smooth() / 100)]))
    assert "combine" not in str(error.value)


def test_a_row_of_column_numbers_and_a_state_among_its_counties():
    assert "like a counter" in cautions(np.s_[3], np.arange(1, 21))
    frame = long(state="Ohio").replace({"unit": {"u7": None}})
    assert "effect: Ohio." in read(frame, unit=["state", "unit"], treated="Ohio, u0").cautions[0]


def test_an_adoption_date_inside_a_period_is_noted():
    panel = read(long(first=np.repeat(["2016-12-31", *[""] * 7], 20)), adoption="first")
    assert "2016 for 2016-12-31" in panel.notes[0]
    with pytest.raises(dp.PanelError, match="1900.*If that stands for never"):
        read(long(first=np.repeat([2016, *[1900] * 7], 20)), adoption="first")


@pytest.mark.parametrize("kind", [np.int64, np.float64, np.str_])
def test_options_may_be_numpy_scalars(kind):
    frame, options = long(), {"start": kind(2015), "first": kind(2001), "washout": np.int64(0)}
    assert read(frame, **options).n_pre == 14
    with pytest.raises(dp.PanelError, match='missing="drop"'):
        read(frame.drop(30), **options)
    assert len(read_history(frame, "unit", "time", "y", washout=0).periods) == 20


def test_a_column_of_percentages_among_the_units_is_pointed_to_exclude():
    frame = pd.DataFrame(smooth().T, range(2000, 2020), UNITS).assign(share="5%")
    with pytest.raises(dp.PanelError, match="mixes currencies or percentages.*exclude="):
        read(frame, unit=None, time="index")
