import pytest

from donorpool.report.flags import as_flags


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ('Use missing="drop" or missing="zero".', "Use --missing drop or --missing zero."),
        ("Give treated= and start=, or treatment=.", "Give --treated and --start, or --treatment."),
        ('Use date_order="dmy" (or log=True).', "Use --date-order dmy (or --log)."),
        ('Try time=["year", "qtr"].', "Try --time year qtr."),
        ("Use exclude=[\"Côte d'Ivoire\", 'a]b'].", 'Use --exclude "Côte d\'Ivoire" "a]b".'),
        ('Use where={"series": ["A", "B c"]}.', 'Use --where series=A "series=B c".'),
        ('Use decimal="." or decimal=",".', 'Use --decimal "." or --decimal ",".'),
        ('Use method="parametric".', 'Use method="parametric" (in Python).'),
        ('Use delimiter=";".', 'Use --delimiter ";".'),
        ('Use predictors=[("beer", 1984, 1988)].', "Use --predictors beer:1984:1988."),
        ("level=95.0 is too high, and washout=2.", "--level 95.0 is too high, and --washout 2."),
        ("Donors' gaps need first=, a unit's don't.", "Donors' gaps need --first, a unit's don't."),
    ],
)  # fmt: skip
def test_keywords_become_flags(message, expected):
    assert as_flags(message) == expected


@pytest.mark.parametrize(
    "message",
    [
        "There is no unit 'level=3'. Did you mean \"a log=True b\"?",
        "There is no file runs/seed=1/data.csv or seed=1.csv or unit=abc.",
        'Use subsample(method="block") or statistic=abs.',
        "A lot with per=2 in its name is missing.",
        "sublevel=3 and size=4",
    ],
)
def test_other_text_is_left_alone(message):
    assert as_flags(message, ["lot with per=2", "seed=1.csv"]) == message
