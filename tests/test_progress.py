"""A long loop shows one bar, and a short one none."""

import pytest

import donorpool as dp
from donorpool import progress
from donorpool.report.effects import unit_effects
from simulated import make_panel


def nested():
    return [b for _ in progress.steps("Outer", "abc") for b in progress.steps("Inner", range(3))]


def test_a_short_loop_is_silent(capsys):
    assert nested() == [0, 1, 2] * 3
    assert capsys.readouterr().err == ""


def test_only_the_outermost_loop_has_a_bar(capsys, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", -1)
    assert nested() == [0, 1, 2] * 3
    shown = capsys.readouterr().err
    assert "Outer:   0%" in shown and "Outer: 100%" in shown and "Inner" not in shown


def test_a_loop_that_fails_gives_up_its_bar(capsys, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", -1)
    with pytest.raises(ZeroDivisionError):
        for k in progress.steps("Failing", [1, 0]):
            1 / k
    nested()
    assert "Outer" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "job"),
    [
        ("Each treated unit", lambda: unit_effects(dp.did(make_panel(n_treated=3)), dp.infer)),
        ("Placebos", lambda: dp.infer(dp.augmented(make_panel()))),
        ("Backtest", lambda: dp.backtest(make_panel(), ["did", "sc"])),
        (
            "Searching",
            lambda: dp.plan(dp.datasets.markets(), "market", "day", "sales", size=6, top=1),
        ),
    ],
)
def test_long_jobs_report(name, job, capsys, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", -1)
    job()
    assert f"{name}: 100%" in capsys.readouterr().err
