"""Results share no mutable state with callers."""

import copy
import pickle
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import donorpool as dp


def scribble(index):
    index.name = "scribbled"
    for buffer in (index.array, np.asarray(index)):
        with suppress(ValueError, TypeError):  # read-only is as good as a copy
            buffer[0] = buffer[1]


@pytest.mark.parametrize("dtype", [object, "string"])
def test_a_panel_neither_shares_nor_freezes_what_it_is_given(dtype):
    store = np.arange(24.0).reshape(4, 6) ** 2
    view = store[:3]
    view.flags.writeable = False
    units, periods = pd.Index(list("abc"), dtype=dtype), pd.Index([1, 2, 3, 4, 5, 6])
    starts = np.array([4, 6, 6])
    panel = dp.Panel(view, units, periods, starts)
    before = panel.to_frame()
    store[:], starts[:] = 0, 2
    scribble(units)
    scribble(periods)
    pd.testing.assert_frame_equal(panel.to_frame(), before)
    assert (list(panel.units), panel.values[0, 2]) == (list("abc"), 4)


def test_labels_that_were_handed_out_can_be_changed_without_harm():
    fit = dp.sdid(dp.datasets.prop99())
    panel, text = fit.panel, str(fit)
    tables = (panel.outcomes, fit.gap, fit.weights, fit.time_weights)
    for index in (panel.units, panel.periods, panel.outcomes.columns, *(t.index for t in tables)):
        scribble(index)
    assert (panel.units.name, panel.periods.name) == ("state", "year")
    assert (panel.units[0], panel.periods[0], str(fit)) == ("Alabama", 1970, text)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda result: pickle.loads(pickle.dumps(result))]
)
def test_copies_are_read_only_too(prop99, clone):
    fit = dp.sdid(prop99)
    effect = fit.att  # fills the caches, which are copied as well
    twin = clone(fit)
    for array in (twin.omega, twin.residuals, twin.panel.values, twin.panel.column("beer")):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    assert twin.att == effect
