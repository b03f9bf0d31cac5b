"""Reading gaps that are kept, treatments that end, and weights."""

import numpy as np
import pandas as pd
import pytest

import donorpool as dp
from donorpool.errors import muted
from donorpool.panel import SET_ASIDE, TREATED
from simulated import long, make_panel

CASE = ("unit", "time", "y")


@pytest.fixture
def frame():
    return long(make_panel(n_units=6, n_pre=8, n_post=6))


def marked(frame, *periods):
    return frame.assign(d=1 * ((frame["unit"] == "u00") & frame["time"].isin(periods)))


def row(panel):
    letters = {TREATED: "T", SET_ASIDE: "-"}
    return "".join(letters.get(state, "0") for state in panel._cell_states[0])


def test_an_end_is_a_column_that_returns_to_zero(frame):
    named = dp.read_panel(frame, *CASE, "u00", 8, end=10)
    column = dp.read_panel(marked(frame, 8, 9, 10), *CASE, treatment="d")
    assert row(named) == row(column) == "00000000TTT000"
    assert named.to_frame()["treated"].sum() == 3
    assert dp.read_panel(frame, *CASE, "u00", 8, end=13).is_block


def test_a_year_as_the_end_of_months_is_its_december(frame):
    months = pd.period_range("2020-03", periods=14, freq="M")
    panel = dp.read_panel(
        frame.assign(time=months[frame["time"]]), *CASE, "u00", "2020-09", end=2020
    )
    assert row(panel) == "000000TTTT0000"


def test_washout_and_carryover_apply_to_each_spell_of_that_unit_alone(frame):
    panel = dp.read_panel(
        marked(frame, 3, 4, 5, 7, 8), *CASE, treatment="d", washout=1, carryover=2
    )
    assert row(panel) == "000-TT--T--000"
    assert panel.usable[1:].all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end": 7}, "cannot end in 7, before it starts for u00"),
        ({"end": "soon"}, "In end="),
        ({"carryover": 2}, "No treatment ends"),
        ({"end": 9, "washout": 2}, "leaves no treated period"),
        ({"weight": "y"}, "must name a column other than"),
        ({"weight": "pop"}, "pop is missing or not positive for u00"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(dp.PanelError, match=message):
        dp.read_panel(frame.assign(pop=0), *CASE, "u00", 8, **options)


@pytest.mark.parametrize(("periods", "fires"), [([8], True), ([8, 9], False), ([13], False)])
def test_a_column_that_may_mark_only_the_start_is_a_caution(frame, periods, fires):
    with muted():
        panel = dp.read_panel(marked(frame, *periods), *CASE, treatment="d")
    assert any("only one period" in caution for caution in panel.cautions) == fires


def test_the_end_of_a_large_effect_is_not_out_of_line(frame):
    frame = marked(frame, 8, 9, 10)
    assert not dp.read_panel(frame.assign(y=frame.y + 999 * frame.d), *CASE, treatment="d").cautions


def test_absent_rows_are_gaps_and_end_no_treatment(frame):
    frame = marked(frame, 3, 4, 5, 10, 11, 12, 13)
    absent = (frame["unit"] == "u00") & frame["time"].isin([6, 11, 13])
    empty = frame["unit"] == "u05"
    frame = frame.assign(y=frame["y"].mask(empty))[~absent]
    panel = dp.read_panel(frame, *CASE, treatment="d", missing="keep")
    assert row(panel) == "000TTT-000TTTT"
    assert np.argwhere(~panel.observed).tolist() == [[0, 6], [0, 11], [0, 13]]
    assert "u05" not in panel.units and "no y at all: u05" in panel.notes[0]


def test_keeping_gaps_is_offered_but_not_for_a_plan(frame):
    frame.loc[20, "y"] = np.nan
    with pytest.raises(dp.PanelError, match='missing="keep" keeps the gaps'):
        dp.read_panel(frame, *CASE, "u00", 8)
    with pytest.raises(dp.PanelError, match="^(?!.*keep)"):
        dp.plan(frame, *CASE, size=1, duration=2)
    with pytest.raises(dp.PanelError, match="A plan needs a complete history"):
        dp.plan(frame, *CASE, size=1, duration=2, missing="keep")


def test_gaps_do_not_hide_a_logarithm(frame):
    frame.loc[20, "y"] = np.nan
    frame = frame.rename(columns={"y": "log_y"})
    assert dp.read_panel(frame, "unit", "time", "log_y", "u00", 8, missing="keep").scale != "levels"


def test_a_weight_is_taken_before_the_start(frame):
    pop = np.where(frame["unit"] == "u00", np.where(frame["time"] < 8, 30, 999), 10)
    panel = dp.read_panel(frame.assign(pop=pop), *CASE, ["u00", "u01"], 8, weight="pop")
    assert panel.target == pytest.approx(0.75 * panel.values[0] + 0.25 * panel.values[1])
    assert "u00 has the most, with 75%" in panel.notes[0]


def test_a_unit_without_an_earlier_weight_takes_an_untreated_one(frame):
    frame = marked(frame, 0, 1, 2)
    frame.loc[(frame["unit"] == "u01") & (frame["time"] > 8), "d"] = 1
    panel = dp.read_panel(frame.assign(pop=1 + 49 * frame.d), *CASE, treatment="d", weight="pop")
    assert not panel.weighted and "take a later one: u00" in panel.notes[-1]


@pytest.mark.parametrize(
    ("first", "expected"), [(0, "0--TT---00--TT"), (2, "-TT---00--TT"), (6, "--00--TT")]
)
def test_a_window_does_not_hide_an_earlier_spell(frame, first, expected):
    frame = marked(frame, 1, 2, 3, 4, 10, 11, 12, 13)
    assert (
        row(dp.read_panel(frame, *CASE, treatment="d", washout=2, carryover=3, first=first))
        == expected
    )


def test_a_unit_whose_whole_spell_washes_out_is_no_donor(frame):
    frame = marked(frame, 6, 7, 8, 9)
    frame.loc[(frame["unit"] == "u01") & (frame["time"] == 5), "d"] = 1
    panel = dp.read_panel(frame, *CASE, treatment="d", washout=1)
    assert "u01" not in panel.units and "all their treatment: u01" in panel.notes[-1]


@pytest.mark.parametrize(("absent", "fires"), [(8, True), (3, False)])
def test_a_gap_that_may_hide_the_start_is_a_caution(frame, absent, fires):
    with muted():
        rows = marked(frame, *range(8, 14)).drop(index=absent)
        panel = dp.read_panel(rows, *CASE, treatment="d", missing="keep")
    assert any("may have begun earlier" in caution for caution in panel.cautions) == fires


def test_dropping_the_first_periods_keeps_the_spells(frame):
    panel = dp.read_panel(marked(frame, 1, 2, 8, 9), *CASE, treatment="d").since(4)
    assert (row(panel), panel.start) == ("0000TT0000", 8)
