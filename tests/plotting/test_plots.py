import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import donorpool as dp
from donorpool.plotting import dots, lines, plot_effects, plot_panel
from donorpool.plotting.charts import canvas
from donorpool.plotting.fits import plot_block_means

LONG_NAMES = pd.DataFrame(np.eye(6), columns=[f"A rather long name, number {k}" for k in range(6)])


def side_by_side(fit):
    with canvas(LONG_NAMES, 1, 2) as (chart, axes):
        for ax in axes:
            lines(LONG_NAMES.iloc[:, :3], "y", title="A title", ax=ax)
    return chart


@pytest.mark.parametrize(
    "draw",
    [
        lambda fit: fit.plot(),
        lambda fit: plot_panel(fit.panel),
        lambda fit: plot_effects(fit, dp.infer(fit)),
        lambda fit: lines(LONG_NAMES, "y", title="A title"),
        lambda fit: dots(LONG_NAMES, "x", title="A title"),
        side_by_side,
    ],
)
def test_a_legend_is_inside_the_figure_and_clear_of_the_axes_and_title(prop99, draw):
    chart = draw(dp.did(prop99))
    chart.draw_without_rendering()
    for ax in chart.axes:
        legend = ax.get_legend().get_window_extent()
        assert legend.y0 >= ax.bbox.y1
        assert legend.x1 <= chart.bbox.x1
        assert legend.y1 <= chart.bbox.y1
        titles = [t for t in ax.get_children() if getattr(t, "get_text", str)() == "A title"]
        assert all(title.get_window_extent().y0 >= legend.y1 for title in titles)


@pytest.mark.parametrize(
    ("top", "tick"),
    [(1.0, "0.4"), (1e5, "40,000"), (1e6, "0.4M"), (1e10, "4bn"), (1e-8, "4e−09"), (1e16, "4e+15")],
)
def test_each_tick_is_a_whole_number_without_a_shared_factor(top, tick):
    chart = lines(pd.DataFrame({"y": [0, top]}), "y")
    chart.draw_without_rendering()
    (ax,) = chart.axes
    assert tick in [label.get_text() for label in ax.get_yticklabels()]
    assert ax.yaxis.get_offset_text().get_text() == ""


def test_block_means_start_anew_at_the_treatment(prop99):
    fit = dp.did(prop99)
    means = plot_block_means(fit, 5).data
    assert list(means.index) == [1970, 1974, 1979, 1984, 1989, 1994, 1999]
    assert means.loc[1989, "California"] == pytest.approx(fit.observed.loc[1989:1993].mean())


def test_an_unbounded_interval_runs_to_the_edge():
    table = pd.DataFrame({"effect": [1, 2, 0], "low": [-3, 1, np.nan], "high": [4, np.inf, np.nan]})
    (ax,) = dots(table, "x").axes
    bounded, unbounded, _ = ax.collections[0].get_segments()
    assert (bounded[:, 0].tolist(), unbounded[:, 0].tolist()) == ([-3, 4], [1, ax.get_xlim()[1]])


def test_a_figure_has_its_data_also_on_the_users_axes(prop99):
    fit = dp.did(prop99)
    for result in (prop99, fit, dp.infer(fit), dp.infer(fit, procedure="published")):
        figure = Figure()
        assert result.plot(ax=figure.subplots()) is figure
        assert figure.data.equals(result.plot().data)
    assert figure.data.loc["ATT", "effect"] == fit.att
    assert dp.infer(fit).plot().data.equals(dp.infer(fit).by_period)


def test_ticks_stay_numbers_when_the_user_asks_for_mathtext(prop99):
    with mpl.rc_context({"axes.formatter.use_mathtext": True}):
        chart = dp.did(prop99).plot()
        chart._repr_png_()
    (ax,) = chart.axes
    assert {"120", "1990"} <= {x.get_text() for x in ax.get_yticklabels() + ax.get_xticklabels()}


def test_an_estimator_keeps_its_colour_and_no_two_series_share_one(prop99):
    def colours(chart):
        drawn = [line for line in chart.axes[0].lines if len(line.get_xdata()) > 2]
        return dict(zip(chart.data, (line.get_color() for line in drawn), strict=True))

    table = pd.DataFrame(np.eye(4), columns=["DID", "Observed", "SC", "SC with a trend"])
    first, second = colours(lines(table, "y")), colours(dots(table[["SC", "DID"]], "y"))
    assert len(set(first.values())) == 4
    assert second == {"SC": first["SC"], "DID": first["DID"]}
    assert colours(dp.did(prop99).plot())["Counterfactual (DID)"] == first["DID"]


def test_time_weights_stand_under_the_paths(prop99):
    fit = dp.sdid(prop99)
    chart = fit.plot("time_weights")
    assert chart.data["Time weight"].dropna().tolist() == fit.time_weights.tolist()
    tops = [segment[1][1] for segment in chart.axes[1].collections[0].get_segments()]
    assert tops == fit.time_weights.tolist()
    with pytest.raises(dp.NotApplicableError, match="no time weights"):
        dp.sc(prop99).plot("time_weights")
    with pytest.raises(dp.NotApplicableError, match="one start"):
        dp.did(dp.datasets.castle()).plot("time_weights")


def test_the_ranked_ratios_are_of_root_mean_squares(prop99):
    fit = dp.sc(prop99)
    test = dp.placebo(fit)
    ranked = test.plot(kind="ranks").data
    ratio = ((fit.gap.loc[1989:] ** 2).mean() / fit.pre_mspe) ** 0.5
    assert ranked.loc["California", "statistic"] == pytest.approx(ratio)
    assert ranked["treated"].tolist().index(True) + 1 == test.rank
    assert ranked["statistic"].is_monotonic_decreasing
