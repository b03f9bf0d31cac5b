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
from .arrays import Floats, Ints, ReadOnlyArrays, frozen
from .display import Displayed, Summary
from .errors import NotApplicableError, PanelError, check_count, listing, suggestion

if TYPE_CHECKING:
    from .plotting.charts import Chart

MIN_PRE_PERIODS = 2
MIN_DONORS = 2
LARGEST = 1e70  # some fits take fourth powers, which must fit in a float
# The name of a column, a unit or a period.
Label: TypeAlias = str | int | float | dt.date | pd.Period
Labels: TypeAlias = Label | Iterable[Label]
Scale = Literal["levels", "log", "looks logged"]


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


def rounding(largest: Any) -> Any:
    """`Panel.rounding`, from the largest absolute outcome of one panel or of each in a stack."""
    return np.where(largest > 0, 1e-12 * largest, 1e-300)


def noise(target: Floats, donors: Floats) -> Floats:
    """`Panel.noise`, from the pre-treatment outcomes of one panel or of each in a stack."""
    return np.sqrt(np.mean(np.diff(target - donors.mean(axis=-2)) ** 2, axis=-1) / 2)


@dataclass(frozen=True, eq=False, repr=False)
class Panel(ReadOnlyArrays, Displayed):
    """A balanced panel, and who is treated when. Build one with `read_panel`.

    Attributes
    ----------
    values : numpy.ndarray
        The outcome, units by periods. It is read-only.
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

    def __post_init__(self) -> None:
        super().__post_init__()
        if not np.isfinite(largest := np.abs(self.values).max(initial=0)):
            cells = self._cells(np.argwhere(~np.isfinite(self.values)))
            raise PanelError(f"{self.outcome} is missing or not finite for {cells}. Fix them.")
        _check_magnitude(self.outcome, largest)
        if not len(self.treated_rows):
            raise PanelError("No unit is treated. Name one, and a start inside the data.")
        if len(self.donor_rows) < MIN_DONORS:
            raise PanelError(
                f"At least {MIN_DONORS} units must never be treated, to serve as donors, but "
                f"there are {len(self.donor_rows)} ({listing(self.donors) or 'none'}). "
                "Add untreated units, or exclude fewer."
            )
        if self._first_start < MIN_PRE_PERIODS:
            raise PanelError(
                f"Fitting needs at least {MIN_PRE_PERIODS} periods before treatment, but there "
                f"are {self._first_start} for {listing(self.units[self.starts < MIN_PRE_PERIODS])}"
                ". Add earlier periods, choose a later start, or exclude those units."
            )

    def _cells(self, positions: Any) -> str:
        units, periods = self.units, self.periods
        return listing(f"{units[i]} in {calendar.label(periods[t])}" for i, t in positions)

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

    @cached_property
    def staggered(self) -> bool:
        """Whether treated units start in different periods."""
        return bool(self.starts[self.treated_rows].max() > self._first_start)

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

        Every method that needs a common start reads this, and so refuses a staggered panel.
        """
        if self.staggered:
            raise NotApplicableError(
                "This needs one start for all treated units, but adoption is staggered. Analyze "
                "one cohort at a time, excluding the others, or use an estimator that takes all "
                "cohorts at once, such as sdid."
            )
        return self._first_start

    @property
    def n_post(self) -> int:
        """Number of periods from the common start on."""
        return self.values.shape[1] - self.n_pre

    @cached_property
    def target(self) -> Floats:
        """The treated units' mean outcome in each period."""
        return frozen(self.values[self.treated_rows].sum(axis=0) / len(self.treated_rows))

    @cached_property
    def rounding(self) -> float:
        """A difference this small is rounding error, for outcomes of this size."""
        return float(rounding(np.abs(self.values).max()))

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
        treated = np.arange(self.values.shape[1]) >= self.starts[:, None]
        index = pd.MultiIndex.from_product([self.units, self.periods])
        table = pd.DataFrame({0: self.values.flatten(), 1: treated.ravel()}, index)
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
        """Complete columns as names by units by periods, for all units or the given rows."""
        rows = np.arange(len(self.units)) if rows is None else rows
        stack = np.empty((len(as_list(names)), len(rows), len(self.periods)))
        for k, name in enumerate(as_list(names)):
            if (column := self.column(name)) is self.values:
                raise PanelError(f"{name!r} is the outcome. Take it out of the covariates.")
            stack[k] = column[rows]
            if len(bad := np.argwhere(~np.isfinite(stack[k]))):
                cells = self._cells((rows[i], t) for i, t in bad)
                raise PanelError(
                    f"Covariate {name!r} is missing for {cells}.",
                    "Fill it in, leave it out, or leave out units, as with `exclude`.",
                    exclude=self.units[np.unique(rows[bad[:, 0]])][:6].tolist(),
                )
            _check_magnitude(name, np.abs(stack[k]).max(initial=0))
        return stack

    def rearranged(self, rows: Ints, starts: Ints, n_periods: int | None = None) -> Panel:
        """The given rows, which may repeat, with new starts, cut to the first `n_periods`."""
        n_periods = n_periods or self.values.shape[1]
        units, periods = vars(self)["units"], vars(self)["periods"]  # the new Panel copies them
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
        extras = None if self._extras is None else self._extras[:, :, first:]
        values, periods = self.values[:, first:], self.periods[first:]
        return replace(
            self, values=values, periods=periods, starts=self.starts - first, _extras=extras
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
        """For each start, the units that begin then together with the never-treated."""
        return {
            self.periods[at]: self.assigned(np.flatnonzero(self.starts == at), self.donor_rows, at)
            for at in np.unique(self.starts[self.treated_rows])
        }

    def plot(self, ylabel: str | None = None, ax: Any = None) -> Chart:
        """Draw the treated units' mean outcome among the donors' outcomes."""
        from .plotting.fits import plot_panel

        return plot_panel(self, ylabel, ax)

    def summary(self) -> Summary:
        """What was read."""
        first, last = calendar.label(self.periods[0]), calendar.label(self.periods[-1])
        start = calendar.label(self.start)
        facts = {
            "Outcome": self.outcome,
            "Treated": listing(self.treated),
            "Donors": f"{len(self.donor_rows)} ({listing(self.donors, 3)})",
            "Periods": f"{len(self.periods)}, from {first} to {last}",
            "First treated period": f"{start}, staggered"
            if self.staggered
            else f"{start} ({self.n_pre} periods before, {self.n_post} from then on)",
        }
        return Summary("Panel", facts, notes=self.notes + self.cautions)
