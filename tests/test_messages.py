"""A message carries its settings as data, so the command spells them and no other text."""

import ast
import pickle
import re
import warnings
from dataclasses import fields
from pathlib import Path

import pytest

import donorpool as dp
from donorpool.errors import advice, sentences
from donorpool.options import Options, as_flags
from simulated import long, make_panel

FLAGS = [each.name for each in fields(Options)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('Use `missing="drop"` or `missing="zero"`.', "Use --missing drop or --missing zero."),
        ("Give `treated` and `start`.", "Give --treated and --start."),
        ('Use `date_order="dmy"` (or `log=True`).', "Use --date-order dmy (or --log)."),
        ('Try `time=["year", "qtr"]`.', "Try --time year qtr."),
        ('Use `where={"series": ["A", "B c"]}`.', 'Use --where series=A "series=B c".'),
        ('Use `decimal="."` or `delimiter=";"`.', 'Use --decimal "." or --delimiter ";".'),
        ('Use `residuals="leave-out"`.', 'Use residuals="leave-out" (in Python).'),
        ('Use `predictors=[("beer", 1984, 1988)]`.', "Use --predictors beer:1984:1988."),
    ],
)
def test_settings_become_flags(text, expected):
    assert as_flags(advice(text), FLAGS) == expected


def test_a_users_text_is_never_taken_for_a_setting():
    name = 'lot `log=True` with missing="drop"'
    error = dp.PanelError(f"{name} is odd.", "Use `exclude`.", exclude=[name])
    message = "Caution: " + sentences(str(pickle.loads(pickle.dumps(error))), "", "Or not.")
    assert as_flags(message, FLAGS) == f"Caution: {name} is odd. Use --exclude '{name}'. Or not."


def test_an_errors_remedy_can_be_applied():
    table = long(make_panel()).drop(index=3 * 36)
    with pytest.raises(dp.PanelError) as caught:
        dp.read_panel(table, "unit", "time", "y", "u00", 30)
    window, _, drop, *_ = caught.value.remedy
    assert (window, drop) == (("first", "1"), ("missing", "drop"))
    assert dp.read_panel(table, "unit", "time", "y", "u00", 30, **dict([window])).n_pre == 29
    assert len(dp.read_panel(table, "unit", "time", "y", "u00", 30, **dict([drop])).units) == 11


def test_no_message_of_the_reader_or_the_reports_names_a_flag_as_plain_text():
    keyword = re.compile(rf"(?<![\w`(-])({'|'.join(FLAGS)})=")
    for folder in ("reading", "report", "planning"):
        for file in (Path(dp.__file__).parent / folder).glob("*.py"):
            nodes = list(ast.walk(ast.parse(file.read_text("utf-8"))))
            docstrings = [node.value for node in nodes if isinstance(node, ast.Expr)]
            texts = [x.value for x in nodes if isinstance(x, ast.Constant) and x not in docstrings]
            assert not [text for text in texts if keyword.search(str(text))], file.name


@pytest.mark.parametrize(
    "call",
    [
        lambda panel: dp.sc(panel.rearranged([0, 1, 1, 2], [30, 36, 36, 36])),  # in __post_init__
        lambda panel: dp.infer(dp.sc(panel), procedure="placebo"),  # three calls down
        lambda panel: dp.read_panel(long(panel).query("time != 9"), "unit", "time", "y", "u00", 30),
    ],
)
def test_a_warning_points_at_the_callers_line(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(make_panel())
    assert {(each.filename, each.lineno) for each in caught} == {
        (__file__, call.__code__.co_firstlineno)
    }
