"""Panel: a checked table of units by periods, and who is treated when."""

from __future__ import annotations

import datetime as dt
import unicodedata
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from . import periods as calendar
from .arrays import Bools, Floats, Ints, ReadOnlyArrays, frozen
from .display import Displayed, Summary
from .errors import (
    NotApplicableError,
    PanelError,
    advice,
    check_choice,
    check_count,
    listing,
    suggestion,
)

if TYPE_CHECKING:
    from .plotting.charts import Chart

MIN_PRE_PERIODS = 2
MIN_DONORS = 2
LARGEST = 1e70  # some fits take fourth powers, which must fit in a float
# The name of a column, a unit or a period.
Label: TypeAlias = str | int | float | dt.date | pd.Period
Labels: TypeAlias = Label | Iterable[Label]
Scale = Literal["levels", "log", "looks logged"]
# A cell's state. One that is set aside counts as neither of the others, as during a carryover.
UNTREATED, TREATED, SET_ASIDE = 0, 1, 2


def as_list(names: Any) -> list[Any]:
    """One name, a collection of names, or None, as a list."""
    if names is None:
        return []
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def name_key(name: object) -> str:
    """A name without the differences that people do not see: case, spacing, Unicode form."""
    return " ".join(unicodedata.normalize("NFC", str(name)).split()).casefold()


class Commented(str):
    """A name from a settings file that a comment follows, as Store is in `treated: Store #12`."""

    line: str

    @classmethod
    def before(cls, name: str, comment: str) -> Commented:
        """The name, which remembers the whole of what was typed."""
        commented = cls(name)
        commented.line = name + comment
        return commented


def refuse_cut_name(name: object, known: Iterable[object]) -> None:
    """Refuse a name whose comment turns out to be the rest of another name."""
    if isinstance(name, Commented):
        for other in known:
            if "#" in str(other) and name_key(name.line).startswith(name_key(other)):
                raise PanelError(
                    f'In a settings file # begins a comment, so "{other}" was read as "{name}". '
                    "Put the name in quotes."
                )


def find(names: Any, known: Sequence[Any] | pd.Index, kind: str) -> Ints:
    """Positions of `names` in `known`: by exact match, else by a unique `name_key`."""
    exact = {name: i for i, name in enumerate(known)}
    found = []
    for name in as_list(names):
        refuse_cut_name(name, known)
        if isinstance(name, Hashable) and name in exact:
            found.append(exact[name])
            continue
        loose = [i for i, other in enumerate(known) if name_key(other) == name_key(name)]
        if len(loose) != 1:
            _refuse_joined(name, known, kind)
            raise PanelError(f"There is no {kind} {name!r}. {suggestion(name, known)}")
        found.append(loose[0])
    if len(set(found)) < len(found):
        twice = sorted({str(known[i]) for i in found if found.count(i) > 1})
        raise PanelError(f"The {kind} {listing(twice)} is named twice. Name each once.")
    return np.array(found, dtype=np.int64)


def _refuse_joined(name: object, known: Sequence[Any] | pd.Index, kind: str) -> None:
    """Explain "Avora,Belmar", which is two names written as one."""
    parts = [part.strip() for part in str(name).replace(";", ",").split(",") if part.strip()]
    if len(parts) > 1 and set(map(name_key, parts)) <= set(map(name_key, known)):
        raise PanelError(
            f"{name!r} is {len(parts)} {kind}s written as one name. Separate the names with "
            "spaces on the command line, and give them as a list elsewhere."
        )


def _check_magnitude(name: str, largest: float) -> None:
    if largest > LARGEST or 0 < largest < 1 / LARGEST:
        raise PanelError(
            f"The largest value of {name} is {largest:.3g}, and must lie from {1 / LARGEST:.0e} to "
            f"{LARGEST:.0e}. Correct it, or change the unit of measurement."
        )


def lasting_states(starts: Ints, n_periods: int) -> Ints:
    """The cells' states if every treatment lasts from its start to the last period."""
    return (np.arange(n_periods) >= starts[:, None]).astype(np.int64)


def first_treated(states: Ints) -> Ints:
    """Each unit's first treated position, or the number of periods if it has none."""
    return (~np.maximum.accumulate(states == TREATED, axis=1)).sum(axis=1, dtype=np.int64)


def weighted_mean(values: Floats, weights: Floats) -> Floats:
    """The weighted mean of the known values in each column, or NaN if there are none."""
    counted = np.where(np.isnan(values), 0, weights[:, None])
    totals = counted.sum(axis=0)
    return np.nansum(counted * values, axis=0) / np.where(totals > 0, totals, np.nan)


def rounding(largest: Any) -> Any:
    """`Panel.rounding`, from the largest absolute outcome of one panel or of each in a stack."""
    return np.where(largest > 0, 1e-12 * largest, 1e-300)


def noise(target: Floats, donors: Floats) -> Floats:
    """`Panel.noise`, from the pre-treatment outcomes of one panel or of each in a stack."""
    return np.sqrt(np.mean(np.diff(target - donors.mean(axis=-2)) ** 2, axis=-1) / 2)


@dataclass(frozen=True, eq=False, repr=False)
class Panel(ReadOnlyArrays, Displayed):
    """A table of units by periods, and who is treated when. Build one with `read_panel`.

    Attributes
    ----------
    values : numpy.ndarray
        The outcome, units by periods. It is read-only, and NaN where `missing="keep"` kept a gap.
    units, periods : pandas.Index
        The labels of its rows and columns.
    starts : numpy.ndarray
        The position of each unit's first treated period, and the number of periods for a donor.
    outcome : str
        The outcome's name.
    notes : tuple of str
        Every choice made in reading, in the order applied.
    cautions : tuple of str
        Cautions raised in reading, such as a donor that may be a total.
    scale : {"levels", "log", "looks logged"}
        "log" if `read_panel` took natural logarithms. "looks logged" if the outcome's name or
        values suggest that someone else did, so that a share of its level would mean nothing.

    Examples
    --------
    >>> import donorpool as dp
    >>> panel = dp.datasets.prop99()
    >>> list(panel.treated), len(panel.donors), panel.n_pre
    (['California'], 38, 19)
    >>> panel.without("Utah").to_frame().shape
    (1178, 2)
    """

    values: Floats
    units: pd.Index
    periods: pd.Index
    starts: Ints
    outcome: str = "outcome"
    notes: tuple[str, ...] = ()
    # The file's other columns: numeric ones as columns by units by periods, NaN where missing,
    # and for each of the rest the reason why it is not numeric.
    _columns: tuple[str, ...] = ()
    _extras: Floats | None = None
    _unreadable: Mapping[str, str] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()
    scale: Scale = "levels"
    _keeps_gaps: bool = False
    _states: Ints | None = None  # None if they are the `lasting_states`
    _sizes: Floats | None = None  # None if the treated units count equally
    _clock: Ints | None = None  # in a block, each period's place in the whole panel
    _label: str = ""  # the outcome's name for readers, before any logarithm

    def __post_init__(self) -> None:
        super().__post_init__()
        known = np.where(np.isnan(self.values), 0, self.values) if self._keeps_gaps else self.values
        if not np.isfinite(largest := np.abs(known).max(initial=0)):
            cells = self._cells(np.argwhere(~np.isfinite(known)))
            raise PanelError(f"{self.outcome} is missing or not finite for {cells}. Fix them.")
        _check_magnitude(self.outcome, largest)
        vars(self)["_largest"] = largest
        if not len(self.treated_rows):
            raise PanelError("No unit is treated. Name one, and a start inside the data.")
        if len(self.donor_rows) < MIN_DONORS and not self._has_controls():
            raise PanelError(
                f"At least {MIN_DONORS} units must never be treated, to serve as donors, but "
                f"there are {len(self.donor_rows)} ({listing(self.donors) or 'none'}). "
                "Add untreated units, or exclude fewer."
            )
        if self._first_start < MIN_PRE_PERIODS and not self._has_history():
            raise PanelError(
                f"Fitting needs at least {MIN_PRE_PERIODS} periods before treatment, but there "
                f"are {self._first_start} for {listing(self.units[self.starts < MIN_PRE_PERIODS])}"
                ". Add earlier periods, choose a later start, or exclude those units."
            )

    def _has_controls(self) -> bool:
        """Whether enough units are untreated in some period in which another is treated."""
        enough = (self._cell_states == UNTREATED).sum(axis=0) >= MIN_DONORS
        return bool(self.under_treatment[:, enough].any())

    def _has_history(self) -> bool:
        """Whether some treated unit has enough untreated periods."""
        untreated = self._cell_states[self.treated_rows] == UNTREATED
        return bool(untreated.sum(axis=1).max() >= MIN_PRE_PERIODS)

    def _cells(self, positions: Any) -> str:
        units, periods = self.units, self.periods
        return listing(f"{units[i]} in {calendar.label(periods[t])}" for i, t in positions)

    @property
    def label(self) -> str:
        """The outcome's name in figures and tables. Without a label, it is `outcome`."""
        if self._label and self.scale == "log":
            return f"log({self._label})"
        return self._label or self.outcome

    @cached_property
    def treated_rows(self) -> Ints:
        """Positions of the units that are ever treated."""
        return frozen(np.flatnonzero(self.starts < self.values.shape[1]))

    @cached_property
    def donor_rows(self) -> Ints:
        """Positions of the units that are never treated."""
        return frozen(np.flatnonzero(self.starts >= self.values.shape[1]))

    @cached_property
    def _first_start(self) -> int:
        return int(self.starts.min())

    @property
    def _cell_states(self) -> Ints:
        n_periods = self.values.shape[1]
        return lasting_states(self.starts, n_periods) if self._states is None else self._states

    @property
    def onsets(self) -> Ints:
        """The `starts`, but before any washout that was set aside."""
        periods = np.arange(self.values.shape[1])
        before = (self._cell_states == UNTREATED) & (periods < self.starts[:, None])
        onsets = (before * (periods + 1)).max(axis=1)
        return np.where(self.starts < len(periods), onsets, self.starts)

    @cached_property
    def under_treatment(self) -> Bools:
        """Which cells are treated, as units by periods."""
        return frozen(self._cell_states == TREATED)

    @cached_property
    def observed(self) -> Bools:
        """Which cells have an outcome, as units by periods."""
        return frozen(~np.isnan(self.values))

    @cached_property
    def usable(self) -> Bools:
        """Which cells a counterfactual may rest on: observed, untreated, and free of carryover."""
        return frozen(self.observed & (self._cell_states == UNTREATED))

    @cached_property
    def sizes(self) -> Floats:
        """How much each unit counts in the ATT if it is treated: 1, or its `weight`."""
        return frozen(np.ones(len(self.starts))) if self._sizes is None else self._sizes

    @cached_property
    def weighted(self) -> bool:
        """Whether the treated units differ in size."""
        return self._sizes is not None and bool(np.ptp(self._sizes[self.treated_rows]) > 0)

    @cached_property
    def staggered(self) -> bool:
        """Whether the treated units differ in when they are treated."""
        if self._states is None:
            return bool(self.starts[self.treated_rows].max() > self._first_start)
        treated = self.under_treatment[self.treated_rows]
        return bool((treated != treated[0]).any())

    @cached_property
    def switches_off(self) -> bool:
        """Whether some unit's treatment ends before the panel does."""
        if self._states is None:
            return False
        return bool(
            (self.under_treatment != lasting_states(self.starts, self.values.shape[1])).any()
        )

    @cached_property
    def irregularity(self) -> str:
        """What only `sdid`, `did`, `sc` and `imputation` can take here, in words, or else ""."""
        if self.switches_off:
            return "the treatment ends"
        if self._keeps_gaps and not self.observed.all():
            return "cells are missing"
        if self._states is not None and (self._states == SET_ASIDE).any():
            return "cells are set aside"
        return "the treated units differ in weight" if self.weighted else ""

    @property
    def is_block(self) -> bool:
        """Whether it is complete, with equal treated units that share one start and never stop."""
        return not (self.staggered or self.irregularity)

    def check_block(self, remedy: str = "an estimator such as sdid") -> None:
        """Refuse any other panel."""
        if not self.is_block:
            raise NotApplicableError(
                "This needs a complete panel with one start, but "
                f"{self.irregularity or 'adoption is staggered'}, so use " + advice(f"{remedy}.")
            )

    @property
    def treated(self) -> pd.Index:
        """Labels of the treated units."""
        return self.units[self.treated_rows]

    @property
    def donors(self) -> pd.Index:
        """Labels of the never-treated units."""
        return self.units[self.donor_rows]

    @property
    def start(self) -> Any:
        """The first period in which any unit is treated."""
        return self.periods[self._first_start]

    @property
    def n_pre(self) -> int:
        """Number of periods before the common start.

        Every method that needs a complete block reads this, and so refuses any other panel.
        """
        self.check_block()
        return self._first_start

    @property
    def n_post(self) -> int:
        """Number of periods from the common start on."""
        return self.values.shape[1] - self.n_pre

    @cached_property
    def target(self) -> Floats:
        """The mean outcome in each period of the treated units that are observed in it."""
        rows = self.treated_rows
        if self.irregularity:
            return frozen(weighted_mean(self.values[rows], self.sizes[rows]))
        return frozen(self.values[rows].sum(axis=0) / len(rows))

    @cached_property
    def rounding(self) -> float:
        """A difference this small is rounding error, for outcomes of this size."""
        return float(rounding(vars(self)["_largest"]))

    @cached_property
    def noise(self) -> float:
        """How much the target moves against the donors' mean between pre-treatment periods."""
        return float(noise(self.target[: self.n_pre], self.values[self.donor_rows, : self.n_pre]))

    @property
    def pool(self) -> Floats:
        """The donors' outcomes, donors by periods."""
        return self.values[self.donor_rows]

    @property
    def outcomes(self) -> pd.DataFrame:
        """The outcome as a table of periods by units."""
        return pd.DataFrame(self.values.T.copy(), index=self.periods, columns=self.units)

    def to_frame(self) -> pd.DataFrame:
        """The outcome, and whether it was under treatment, with a row for each unit and period."""
        index = pd.MultiIndex.from_product([self.units, self.periods])
        table = pd.DataFrame({0: self.values.flatten(), 1: self.under_treatment.flatten()}, index)
        return table.set_axis([self.outcome, "treated"], axis=1)

    def column(self, name: str) -> Floats:
        """The outcome or another numeric column as units by periods, NaN where missing."""
        names = (self.outcome, *self._columns, *self._unreadable)
        at = int(find([name], names, "column")[0])
        if at == 0:
            return self.values
        if self._extras is None or at > len(self._columns):
            raise PanelError(f"Column {name!r} is not numeric. " + self._unreadable[names[at]])
        return self._extras[at - 1]

    def covariates(self, names: Any, rows: Ints | None = None) -> Floats:
        """Columns as names by units by periods, for all units or the given rows.

        Each must be known wherever the outcome is.
        """
        rows = np.arange(len(self.units)) if rows is None else rows
        stack = np.empty((len(as_list(names)), len(rows), len(self.periods)))
        for k, name in enumerate(as_list(names)):
            if (column := self.column(name)) is self.values:
                raise PanelError(f"{name!r} is the outcome. Take it out of the covariates.")
            stack[k] = column[rows]
            if len(bad := np.argwhere(~np.isfinite(stack[k]) & self.observed[rows])):
                cells = self._cells((rows[i], t) for i, t in bad)
                raise PanelError(
                    f"Covariate {name!r} is missing for {cells}.",
                    "Fill it in, leave it out, or leave out units, as with `exclude`.",
                    exclude=self.units[np.unique(rows[bad[:, 0]])][:6].tolist(),
                )
            _check_magnitude(name, np.abs(stack[k][self.observed[rows]]).max(initial=0))
        return stack

    def rearranged(self, rows: Ints, starts: Ints, n_periods: int | None = None) -> Panel:
        """The given rows, which may repeat, with new starts, cut to the first `n_periods`.

        A start that moves back lengthens the unit's first treatment.
        """
        n_periods = n_periods or self.values.shape[1]
        units, periods = vars(self)["units"], vars(self)["periods"]  # the new Panel copies them
        states = None
        if self._states is not None:
            begun = lasting_states(starts, n_periods) > lasting_states(self.starts[rows], n_periods)
            states = self._states[rows, :n_periods]
            states = np.where(begun & (states == UNTREATED), TREATED, states)
            starts = first_treated(states)
        return Panel(
            frozen(self.values[rows, :n_periods]),
            units.take(rows),
            periods if n_periods == len(periods) else periods[:n_periods],
            np.minimum(starts, n_periods),
            self.outcome,
            self.notes,
            self._columns,
            None if self._extras is None else self._extras[:, rows, :n_periods],
            self._unreadable,
            self.cautions,
            self.scale,
            self._keeps_gaps,
            states,
            None if self._sizes is None else self._sizes[rows],
            None if self._clock is None else self._clock[:n_periods],
            self._label,
        )

    def with_states(self, rows: Ints, states: Ints) -> Panel:
        """The given rows, whose cells have these states."""
        return replace(
            self,
            values=frozen(self.values[rows]),
            units=self.units.take(rows),
            starts=first_treated(states),
            _extras=None if self._extras is None else self._extras[:, rows],
            _states=states,
            _sizes=None if self._sizes is None else self._sizes[rows],
        )

    def assigned(
        self, treated: Ints, donors: Ints, n_pre: int, n_periods: int | None = None
    ) -> Panel:
        """The panel in which rows `treated` start after `n_pre` periods and `donors` never do."""
        rows = np.concatenate((treated, donors))
        starts = np.full(len(rows), self.values.shape[1])
        starts[: len(treated)] = n_pre
        return self.rearranged(rows, starts, n_periods)

    def without(self, units: Any) -> Panel:
        """The panel less the named units."""
        rows = np.delete(np.arange(len(self.units)), find(units, self.units, "unit"))
        return self.rearranged(rows, self.starts[rows])

    def since(self, first: int) -> Panel:
        """The panel less its `first` periods."""
        states = None if self._states is None else self._states[:, first:]
        starts = np.maximum(self.starts - first, 0) if states is None else first_treated(states)
        extras = None if self._extras is None else self._extras[:, :, first:]
        values, periods = self.values[:, first:], self.periods[first:]
        return replace(
            self, values=values, periods=periods, starts=starts, _extras=extras, _states=states
        )

    def check_reaches(self, first: Any) -> None:
        """Refuse a panel that lacks the beginning of the history on which a test was planned."""
        try:
            calendar.position(self.periods, first)
        except PanelError:
            raise PanelError(
                f"The test was planned on periods from {calendar.label(first)}, but these data "
                f"begin in {calendar.label(self.periods[0])}. Add the earlier ones."
            ) from None

    def lasting(self, duration: int) -> Panel:
        """The panel of a test that was planned to last `duration` periods, and no longer."""
        self.check_block("`last` in place of `duration`")
        if self.n_post < check_count("duration", duration):
            raise PanelError(
                f"The test is to last {duration} periods, but the data hold only {self.n_post}.",
                "Wait for the whole `duration`: stopping when a result looks good finds "
                "false effects.",
            )
        if self.n_post == duration:
            return self
        cut = self.rearranged(np.arange(len(self.starts)), self.starts, self.n_pre + duration)
        note = f"Kept the first {duration} of the {self.n_post} treated periods."
        return replace(cut, notes=(*self.notes, note))

    def with_values(self, values: Floats) -> Panel:
        """The same design with other outcomes."""
        if np.shape(values) != self.values.shape:
            raise PanelError(f"The values must be units by periods, {self.values.shape}.")
        return replace(self, values=frozen(np.array(values, dtype=float)))

    def cohorts(self) -> dict[Any, Panel]:
        """For each start, the units that begin then together with the never-treated.

        A cohort with under two untreated periods is left out.
        """
        starts = np.unique(self.starts[self.treated_rows])
        return {
            self.periods[at]: self.assigned(np.flatnonzero(self.starts == at), self.donor_rows, at)
            for at in starts[starts >= MIN_PRE_PERIODS]
        }

    def plot(
        self,
        ylabel: str | None = None,
        ax: Any = None,
        *,
        kind: Literal["outcomes", "treatment"] = "outcomes",
    ) -> Chart:
        """Draw the treated units' mean among the donors' "outcomes", or each cell's "treatment"."""
        from .plotting.cohorts import plot_treatment
        from .plotting.fits import plot_panel

        check_choice("kind", kind, ("outcomes", "treatment"))
        return plot_panel(self, ylabel, ax) if kind == "outcomes" else plot_treatment(self, ax)

    def summary(self) -> Summary:
        """What was read."""
        first, last = calendar.label(self.periods[0]), calendar.label(self.periods[-1])
        start = calendar.label(self.start) + (", staggered" if self.staggered else "")
        if self.is_block:
            start += f" ({self.n_pre} periods before, {self.n_post} from then on)"
        facts = {
            "Outcome": f"{self.label} ({self.outcome})" if self._label else self.outcome,
            "Treated": listing(self.treated),
            "Donors": f"{len(self.donor_rows)} ({listing(self.donors, 3) or 'none'})",
            "Periods": f"{len(self.periods)}, from {first} to {last}",
            "First treated period": start,
        }
        if self.switches_off:
            stops = (np.diff(1 * self.under_treatment) < 0).any(axis=1)
            facts["Treatment ends"] = f"for {stops.sum()} of {len(self.treated_rows)} treated units"
        if missing := int((~self.observed).sum()):
            facts["Missing cells"] = f"{missing:,} of {self.values.size:,}"
        return Summary("Panel", facts, notes=self.notes + self.cautions)
