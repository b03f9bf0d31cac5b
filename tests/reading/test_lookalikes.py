"""Invented files that look ordinary, and would give a wrong number if they were read so."""

import numpy as np
import pandas as pd
import pytest

import donorpool as dp

UNITS = ["Avora", "Belmar", "Corin", "Dunmore"]


def table(periods, units=UNITS, seed=0):
    index = pd.MultiIndex.from_product([units, periods], names=["unit", "time"])
    values = np.random.default_rng(seed).uniform(50, 150, len(index)).round(1)
    return pd.DataFrame({"y": values}, index).reset_index()


def months(year_name, form, shift):
    """Three years of months from July. With a `shift` of 6, each year is named for its end."""
    frame = table(pd.period_range("2018-07", periods=36, freq="M"))
    parts = {year_name: (frame["time"] + shift).dt.year, "month": frame["time"].dt.strftime(form)}
    return frame.assign(**parts).drop(columns="time")


@pytest.mark.parametrize(
    ("name", "form", "by"), [("year", "%b", []), ("year", "%m", []), ("FY", "%b", ["month"])]
)
def test_the_months_of_a_fiscal_year_are_refused(name, form, by):
    with pytest.raises(dp.PanelError, match="seems to be a fiscal year"):
        frame = months(name, form, 6).sort_values(by)
        dp.read_panel(frame, "unit", [name, "month"], "y", "Avora", "2020-01")


@pytest.mark.parametrize("by", [[], ["year", "unit"], ["month", "year"], ["year", "month"], ["y"]])
def test_calendar_months_may_come_in_any_order(by):
    frame = months("year", "%m", 0).sort_values(by, kind="stable")
    assert dp.read_panel(frame, "unit", ["year", "month"], "y", "Avora", "2020-01").n_pre == 18


@pytest.mark.parametrize(
    ("column", "units", "groups"),
    [
        ("REF_AREA", ["IND", "USA", "CAN", "MEX"], ["NAFTA", "USMCA"]),
        ("series_id", [f"LASST{k}0000000000003" for k in range(20, 24)], ["LASRD91" + "0" * 13]),
        ("area_fips", ["20000", "21000", "22000", "23000"], ["US000", "USMSA", "C2862", "CS556"]),
        ("series", ["KSUR", "ALUR", "AKUR", "AZUR"], ["UNRATE"]),
    ],
)
def test_groups_that_only_their_codes_give_away(column, units, groups):
    frame = table(range(8), units + groups).rename(columns={"unit": column})
    assert set(dp.read_panel(frame, column, "time", "y", units[0], 6).units) == set(units)


def test_traffic_without_a_place_is_a_caution():
    with pytest.warns(dp.PanelWarning, match="not set"):
        dp.read_panel(table(range(8), [*UNITS, "(not set)"]), "unit", "time", "y", "Avora", 6)


def test_a_band_that_is_the_sum_of_others_is_not_added_to_them():
    young, old, other = (table(range(8), seed=seed) for seed in range(3))
    bands = [young.assign(age="Y15-24"), old.assign(age="Y25-64")]
    design = {"treated": "Avora", "start": 6, "combine": "sum"}
    both = young.assign(age="Y15-64", y=young["y"] + old["y"])
    with pytest.raises(dp.PanelError, match="'Y15-64' beside its parts"):
        dp.read_panel(pd.concat([*bands, both]), "unit", "time", "y", **design)
    panel = dp.read_panel(
        pd.concat([*bands, other.assign(age="Y65")]), "unit", "time", "y", **design
    )
    assert panel.values.ravel() == pytest.approx(young["y"] + old["y"] + other["y"])


def test_orders_are_added_up_by_day():
    days = table(pd.date_range("2024-03-01", periods=8))
    orders = pd.concat([days.assign(y=days["y"] * share) for share in (0.25, 0.75)])
    seconds = np.random.default_rng(0).integers(86_400, size=len(orders))
    orders["time"] = (orders["time"] + pd.to_timedelta(seconds, "s")).astype(str)
    design = ("unit", "time", "y", "Avora", "2024-03-07")
    panel = dp.read_panel(orders, *design, combine="sum")
    assert panel.n_pre == 6 and panel.values.ravel() == pytest.approx(days["y"])
    with pytest.raises(dp.PanelError, match="times of single events"):
        dp.read_panel(orders, *design, missing="zero")


@pytest.mark.parametrize(
    ("label", "scale"), [("Log theft rate", "looks logged"), ("Log-ins a day", "levels")]
)
def test_a_stata_label_can_reveal_a_logarithm(tmp_path, label, scale):
    frame = table(range(8)).eval("y = y / 50")
    frame.to_stata(file := tmp_path / "a.dta", write_index=False, variable_labels={"y": label})
    assert dp.read_panel(file, "unit", "time", "y", "Avora", 6).scale == scale


def test_a_second_table_is_skipped(tmp_path):
    frame = table(range(8))
    (file := tmp_path / "a.csv").write_text(
        frame.to_csv(index=False) + "\nDay Index,y\n0,400\n1,410\n2,390\n"
    )
    panel = dp.read_panel(file, "unit", "time", "y", "Avora", 6)
    assert panel.values.ravel() == pytest.approx(frame["y"]) and "Day Index" in panel.notes[0]
