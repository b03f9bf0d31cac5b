import pytest

import donorpool as dp
from simulated import make_panel


@pytest.fixture(scope="module")
def fits(prop99):
    return {"SDID": dp.sdid(prop99), "Equal weights": dp.did(prop99)}


def cells(table):
    return table.summary().table


def test_the_numbers_are_those_of_infer(fits):
    frame = dp.compare(fits, 0.9, procedure="placebo_se").to_frame()
    for name, fit in fits.items():
        result = dp.infer(fit, 0.9, procedure="placebo_se")
        expected = [fit.att, *result.interval, result.p_value, fit.pre_mspe**0.5]
        assert frame.loc[name].tolist()[:9] == [*expected, result.standard_error, 1, 38, 31]


def test_one_outcome_has_even_decimals_and_one_note(fits):
    table = dp.compare(fits)
    assert cells(table)["SDID"].tolist() == [
        *("SDID", "-15.6", "(11.3)", "[-38.4, 7.2]"),
        *("1", "38", "31", "1.8"),
    ]
    assert table.notes == (
        "Outcome: cigsale.",
        "Inference: Placebos on donors and earlier dates, with Student's t.",
    )
    latex = table.to_latex("50% off", "tab:main", decimals=3)
    assert r"\caption{50\% off}" in latex and r"\label{tab:main}" in latex
    assert r"Effect (ATT) & $-$15.605 & $-$27.349 \\" in latex


def test_each_outcome_gets_its_name_and_its_own_decimals(fits):
    design = dp.datasets.path("prop99"), "state", "year", "cigsale", "California", 1989
    logs = dp.did(dp.read_panel(*design, log=True, label="Packs"))
    shown = cells(dp.compare({"a": fits["Equal weights"], "b": logs}))
    assert shown.loc["Outcome"].tolist() == ["cigsale", "log(Packs)"]
    assert shown.loc["Effect (ATT)"].tolist() == ["-27.3", f"{logs.att:.3f}"]


def test_your_own_result_and_a_refusal_each_get_a_note(fits):
    fit, few = fits["SDID"], dp.did(make_panel(n_units=3))
    ranked = dp.infer(fit, 0.9, procedure="placebo")
    table = dp.compare({"ranks": (fit, ranked), "none": (fit, None), "few": few})
    assert cells(table).loc["90% interval"].tolist()[1:] == ["–", "–"]
    assert table.to_frame().loc["ranks", "p_value"] == ranked.p_value
    assert [note.split(":")[0] for note in table.notes] == [
        "Inference for ranks",
        "No interval for few",
    ]


def test_among_many_fits_an_interval_takes_two_rows(fits):
    pair = fits["SDID"], dp.infer(fits["SDID"])
    latex = dp.compare({"none": (pair[0], None)} | dict.fromkeys("abcd", pair)).to_latex()
    assert r"95\% interval & – & {[}$-$38.4, & " in latex and "\n &  & 7.2{]} & " in latex


def test_refusals(fits):
    fit, other = fits.values()
    with pytest.raises(TypeError, match="fits by name"):
        dp.compare([fit])
    with pytest.raises(TypeError, match="Call an estimator first"):
        dp.compare({"a": fit.panel})
    with pytest.raises(TypeError, match="without its fit"):
        dp.compare({"a": dp.infer(other)})
    with pytest.raises(ValueError, match="not that fit's"):
        dp.compare({"a": (fit, dp.infer(other))})
    with pytest.raises(ValueError, match="different confidence levels"):
        dp.compare({"a": (other, dp.infer(other))}, 0.9)
    with pytest.raises(ValueError, match="as in tab:main"):
        dp.compare({"a": (fit, None)}).to_latex(label="a}b")


def test_swapped_names_and_one_sided_intervals_show(fits):
    table = dp.compare({("a", 1): fits["SDID"], "SDID": fits["Equal weights"]}, alternative="less")
    assert cells(table).loc["Estimator"].tolist() == ["SDID", "DID"]
    assert table.notes[-1].endswith("one-sided.")


def test_names_stay_text(fits):
    table = dp.compare({"<b>$x_1$ & [y]": (fits["SDID"], None), 2: (fits["SDID"], None)})
    assert "<b>" not in table._repr_html_()
    assert r"$<$b$>$\$x\_1\$ \& {[}y{]} & 2 \\" in table.to_latex()
