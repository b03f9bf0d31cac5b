"""Synthetic difference in differences (Arkhangelsky, Athey, Hirshberg, Imbens and Wager).

Equation numbers are those of the 2019 working paper. Unit weights balance donors (rows) against
the treated mean over the pre-treatment periods. Time weights are the same problem transposed.
`Weighting` works on stacks of panels. One fit is a stack of one, so placebos and simulations run
the code that `sdid` runs.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from ..arrays import Bools, Floats
from ..display import number
from ..errors import NotApplicableError, advice, check_choice, check_count, check_type, muted, wrong
from ..panel import Panel, as_list
from ..solvers.least_squares import solve, solve_stack
from .blocks import Controls, needs_blocks
from .filling import additive_fit
from .fit import Fit, Model, Supports
from .refitting import WithArrays
from .regression import Names
from .staggered import StaggeredFit, by_cohort
from .two_way import (
    Absorbed,
    balancing_slopes,
    factor_path,
    optimized_slopes,
    projected_slopes,
    two_way,
)

Scheme = Literal[
    "2021",
    "uniform",
    "plain",
    "intercept",
    "ridge",
    "ridge_intercept",
    "bounded",
    "kernel",
    "nearest",
]
Adjust = Literal["regression", "projected", "optimized"]


def sdid(
    panel: Panel,
    *,
    unit_weights: Scheme = "2021",
    time_weights: Scheme = "2021",
    unit_tuning: float | None = None,
    time_tuning: float | None = None,
    covariates: Names = (),
    rank: int | None = None,
    adjust: Adjust = "regression",
    controls: Controls = "never",
) -> Fit:
    """A two-way regression weighted toward the donors and periods that resemble the treated ones.

    Equation numbers are those of the 2019 working paper.

    Parameters
    ----------
    panel : Panel
        With staggered adoption, each cohort is fitted by itself. It may also have gaps, treatments
        that end, and a `weight`.
    unit_weights, time_weights : str
        "2021" (the published estimator), "uniform", or a scheme of the 2019 paper: "plain"
        (eq. 2.5–2.6), "intercept" (2.7), "ridge" or "ridge_intercept" (6.1–6.2), "bounded" (4.5),
        "kernel" (2.8) or "nearest".
    unit_tuning, time_tuning : float, optional
        The scheme's penalty, norm bound, bandwidth or number of neighbours.
    covariates : str or list of str
        Columns that vary over both units and periods, and that the treatment does not move.
    rank : int, optional
        Replace the fixed effects with a factor model of this rank (eq. 2.2).
    adjust : {"regression", "projected", "optimized"}
        How the covariates' slopes are found. "regression" puts them in the weighted regression
        (eq. 2.3), with weights from the outcome alone. The others are those of Stata's sdid, and
        weight the outcome less the covariates' part. "projected" takes the slopes from a regression
        with unit and period effects on the never-treated units, so all cohorts share them.
        "optimized" chooses each cohort's slopes together with its weights. It runs to convergence,
        which Stata and R do not, so their estimates differ a little.
    controls : {"never", "untreated"}
        Compare with the never-treated units, or in each period with all that are untreated then.

    Returns
    -------
    Fit
        With `weights`, `time_weights`, and the slopes as `coefficients`.

    Notes
    -----
    With D_it = 1 in the treated cells, the ATT is the τ of the weighted two-way regression (eq.
    2.3)::

        minimize  Σ_it ω_i λ_t (Y_it - μ - α_i - β_t - τ D_it)²

    Treated units, and treated periods, share their weight equally. The donors' weights ω are
    non-negative, sum to one, and by default solve, for T0 pre-treatment periods::

        minimize  Σ_t (y_t - a - ω·x_t)² + ζ² T0 |ω|²

    Here y is the treated units' mean and x the donors' outcomes. The time weights λ likewise
    predict each donor's mean over the treated periods from its earlier ones.

    References
    ----------
    Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2019), "Synthetic difference in differences",
    NBER working paper 25532.

    The same authors (2021), American Economic Review 111(12), whose weights are the default.

    Examples
    --------
    >>> import donorpool as dp
    >>> panel = dp.datasets.prop99()
    >>> round(dp.sdid(panel).att, 1)
    -15.6
    >>> dp.sdid(panel, covariates="retprice", adjust="projected").coefficients.round(2).to_dict()
    {'retprice': -0.5}
    """
    check_type(panel, Panel)
    names = tuple(as_list(covariates))
    weighting = Weighting(unit_weights, time_weights, unit_tuning, time_tuning)
    _check_options(weighting, names, rank, adjust)
    estimator = partial(
        sdid, covariates=names, rank=rank, adjust=adjust, controls=controls, **weighting._asdict()
    )
    if needs_blocks(panel, controls):
        return _with_slope_notes(by_cohort(panel, estimator, controls, names), names)
    n_donors, n_pre = len(panel.donor_rows), panel.n_pre
    rows = np.concatenate((panel.donor_rows, panel.treated_rows))
    Y, X = panel.values[rows], panel.covariates(names, rows)
    try:
        slopes, tuned, omega, lam, unique = _weigh(Y, X, n_donors, n_pre, weighting, adjust)
    except Absorbed as absorbed:
        raise _explained(absorbed, names, Y, X, n_donors) from None
    adjusted = Y - np.tensordot(slopes, X, 1) if names else Y
    path, shift = double_difference(adjusted[n_donors:], adjusted[:n_donors], omega, lam)
    if names:
        path = path + slopes @ X[:, n_donors:].mean(axis=1)
    if rank:
        path = factor_path(Y, omega, lam, rank, guess=float((panel.target - path)[n_pre:].mean()))
    slopes_without = {
        "projected": partial(projected_slopes, Y, X, n_donors),
        "optimized": partial(balancing_slopes, Y, X, omega, lam),
    }
    outcome_only = not names and not rank
    return Fit(
        panel=panel,
        method=_name(unit_weights, time_weights, rank, adjust),
        path=path,
        omega=omega,
        estimator=WithArrays(estimator, weighting.counterfactuals) if outcome_only else estimator,
        intercept=0.0 if rank else float(shift),
        slopes=tuple(zip(names, slopes.tolist(), strict=True)),
        slopes_without=slopes_without.get(adjust),
        unique=unique,
        model=tuned.model(len(Y) - n_donors, n_pre) if outcome_only else None,
        lam=None if rank else lam,
        supports=Supports(
            fixed_weights=not rank,
            equal_cells=unit_weights == time_weights == "uniform",
            treated_in_placebos=bool(rank),
        ),
    )


def _weigh(
    Y: Floats, X: Floats, n_donors: int, n_pre: int, weighting: Weighting, adjust: str
) -> tuple[Floats, Weighting, Floats, Floats, bool]:
    """The slopes, the tuned schemes, the unit and time weights, and whether those are unique."""
    slopes, adjusted = np.empty(0), Y
    if adjust == "projected":
        slopes = projected_slopes(Y, X, n_donors)
        adjusted = Y - np.tensordot(slopes, X, 1)
    tuned = weighting.tuned(adjusted[n_donors:], adjusted[:n_donors], n_pre)
    if adjust == "optimized":
        slopes = optimized_slopes(Y, X, n_donors, n_pre, tuned)
        adjusted = Y - np.tensordot(slopes, X, 1)
    omega, lam, unique = tuned.of_table(adjusted, n_donors, n_pre)
    if len(X) and adjust == "regression":
        unweighted = weighting.unit_weights == weighting.time_weights == "uniform"
        slopes = two_way(Y, X, omega, lam, unweighted).coefficients[1:]
    return slopes, tuned, omega, lam, unique


def _explained(
    absorbed: Absorbed, names: tuple[str, ...], Y: Floats, X: Floats, n_donors: int
) -> NotApplicableError:
    """A covariate that varies well enough among all donors may not where the weights fall."""
    try:
        projected_slopes(Y, X, n_donors)
    except Absorbed:
        return absorbed.named(names)
    return NotApplicableError(
        f"{names[absorbed.position]} has no variation of its own in the cells that this fit "
        "weights, so its slope cannot be found there.",
        '`adjust="projected"` takes the slopes from all the donors and periods.',
    )


def _check_options(
    weighting: Weighting, names: tuple[str, ...], rank: int | None, adjust: str
) -> None:
    for kind, scheme, tuning in zip(("unit", "time"), weighting[:2], weighting[2:], strict=True):
        check_choice(f"{kind}_weights", scheme, SCHEMES)
        if tuning is not None and scheme in _UNTUNED:
            raise ValueError(f"{scheme!r} weights have nothing to tune. Leave {kind}_tuning out.")
        if tuning is not None and not 0 < tuning < np.inf:
            raise ValueError(f"{kind}_tuning must be positive, not {tuning}.")
    check_choice("adjust", adjust, get_args(Adjust))
    if rank is not None:
        check_count("rank", rank)
        if names:
            raise NotApplicableError(
                "The factor model takes no covariates. Give rank or covariates."
            )
    if adjust != "regression" and not names:
        raise wrong("adjust", adjust, "has nothing to adjust for. Name the `covariates`.")
    if adjust == "optimized" and not set(weighting[:2]) <= {"2021", "uniform"}:
        raise NotApplicableError(
            'Optimized slopes need "2021" or "uniform" weights.', 'Use `adjust="projected"`.'
        )


def _name(unit_weights: str, time_weights: str, rank: int | None, adjust: str) -> str:
    if rank:
        return f"Weighted factor model of rank {rank}"
    details = []
    if unit_weights != time_weights or unit_weights not in ("2021", "uniform"):
        details.append(f"{unit_weights} unit weights, {time_weights} time weights")
    if adjust != "regression":
        details.append(f"{adjust} covariates")
    name = "DID" if unit_weights == time_weights == "uniform" else "SDID"
    return f"{name} ({', '.join(details)})" if details else name


def _with_slope_notes(fit: StaggeredFit, names: tuple[str, ...]) -> StaggeredFit:
    """Note each covariate whose cohorts' slopes range more widely than their mean is large.

    The range must also matter: over the covariate's usual movement, it must exceed the fit's error.
    """
    notes = []
    for k, name in enumerate(names):
        slopes = np.array([part.slopes[k][1] for part in fit.parts])
        spread, movement = np.ptp(slopes), _movement(fit.panel, name)
        error = max(fit.pre_mspe**0.5, fit.panel.rounding)
        if spread > abs(slopes.mean()) and spread * movement > error:
            notes.append(
                f"The cohorts' slopes on {name} run from {number(slopes.min())} to "
                f"{number(slopes.max())}, so the adjustment may add more noise than it removes. "
                + advice('`adjust="projected"` estimates one slope from all never-treated units.')
            )
    with muted():
        return replace(fit, notes=(*fit.notes, *notes)) if notes else fit


def _movement(panel: Panel, name: str) -> float:
    """The standard deviation of what unit and period effects leave of a covariate."""
    column, known = panel.column(name), panel.observed
    return float((column - additive_fit(column[None], known)[0])[known].std())


SCHEMES = get_args(Scheme)
_UNTUNED = ("uniform", "plain", "intercept")
_WITH_INTERCEPT = ("2021", "intercept", "ridge_intercept")
_NO_REGRESSION = ("bounded", "kernel", "nearest")


class Weighting(NamedTuple):
    """Both weight problems. `treated` and `donors` are panels by units by periods."""

    unit_weights: str = "2021"
    time_weights: str = "2021"
    unit_tuning: Any = None  # one value, or one for each panel
    time_tuning: Any = None

    def tuned(self, treated: Floats, donors: Floats, n_pre: int) -> Weighting:
        """With the default for each tuning value that depends on the outcomes."""
        steps, cells = np.diff(donors[..., :n_pre]), (-2, -1)
        variance = steps.var(axis=cells, ddof=1)
        treated_cells = treated.shape[-2] * (treated.shape[-1] - n_pre)

        def tuning(given: Any, scheme: str, published: Floats) -> Any:
            if given is None and scheme.startswith("ridge"):  # section 6.1
                everyone = np.concatenate((steps, np.diff(treated[..., :n_pre])), axis=-2)
                return np.mean(everyone**2, axis=cells)
            return published if given is None and scheme == "2021" else given

        return self._replace(
            unit_tuning=tuning(self.unit_tuning, self.unit_weights, treated_cells**0.5 * variance),
            time_tuning=tuning(self.time_tuning, self.time_weights, 1e-12 * variance),
        )

    def solve(self, treated: Floats, donors: Floats, n_pre: int) -> tuple[Floats, Floats, Bools]:
        """The unit weights, the time weights, and whether both are unique."""
        pre, post = donors[..., :n_pre], donors[..., n_pre:]
        omega, unique_units = balance(
            pre, treated[..., :n_pre].mean(1), self.unit_weights, self.unit_tuning, treated.shape[1]
        )
        lam, unique_times = balance(
            pre.mT, post.mean(2), self.time_weights, self.time_tuning, post.shape[2]
        )
        return omega, lam, unique_units & unique_times

    def counterfactuals(self, treated: Floats, donors: Floats, n_pre: int) -> tuple[Floats, Floats]:
        """The unit weights and the counterfactual paths: SDID's `ArrayRule`."""
        omega, lam, _ = self.tuned(treated, donors, n_pre).solve(treated, donors, n_pre)
        return omega, double_difference(treated, donors, omega, lam)[0]

    def of_table(self, Y: Floats, n_donors: int, n_pre: int) -> tuple[Floats, Floats, bool]:
        """`solve` for one panel, whose rows are the donors and then the treated units."""
        (omega,), (lam,), (unique,) = self.solve(Y[None, n_donors:], Y[None, :n_donors], n_pre)
        return omega, lam, bool(unique)

    def penalty(self, omega: Floats, lam: Floats) -> float:
        """The ridge penalty that "2021" or "uniform" weights incur."""
        return float((self.unit_tuning or 0) * omega @ omega + (self.time_tuning or 0) * lam @ lam)

    def model(self, n_treated: int, n_pre: int) -> Model | None:
        """The regression that conformal inference refits in place of the unit weights."""
        if self.unit_weights in _NO_REGRESSION:
            return None
        ridge = float(_ridge(self.unit_weights, self.unit_tuning, n_pre, n_treated))
        return Model("equal" if self.unit_weights == "uniform" else "simplex", True, ridge=ridge)


def double_difference(
    treated: Floats, donors: Floats, omega: Floats, lam: Floats
) -> tuple[Floats, Floats]:
    """The counterfactual path of eq. 3.4, and the constant that it adds to the weighted donors."""
    path = (omega[..., None, :] @ donors)[..., 0, :]
    shift = np.vecdot(lam, (treated.mean(axis=-2) - path)[..., : lam.shape[-1]])
    return path + shift[..., None], shift


def balance(
    rows: Floats, targets: Floats, scheme: str, tuning: Any, n_targets: int = 1, warm: bool = False
) -> tuple[Floats, Bools]:
    """Weights on the simplex that make `rows` resemble each target, and whether they are unique.

    A target is a mean of `n_targets` rows. With `warm`, each fit starts from the last.
    """
    if scheme in _NO_REGRESSION:
        panels = zip(rows, targets, np.broadcast_to(tuning, len(rows)), strict=True)
        weights, unique = zip(*(_one_by_one(scheme, *each) for each in panels), strict=True)
        return np.array(weights), np.array(unique)
    constraint = "equal" if scheme == "uniform" else "simplex"
    ridge = _ridge(scheme, tuning, rows.shape[2], n_targets)
    return solve_stack(rows, targets, constraint, scheme in _WITH_INTERCEPT, ridge, warm)


def _ridge(scheme: str, tuning: Any, length: int, n_targets: int) -> Any:
    """The penalty on |w|² beside a sum of `length` squared errors."""
    if scheme not in ("2021", "ridge", "ridge_intercept"):
        return 0.0
    return tuning * length / (1 if scheme == "2021" else n_targets)  # eq. 6.1 and 6.2


def _one_by_one(scheme: str, rows: Floats, target: Floats, tuning: Any) -> tuple[Floats, bool]:
    n, distance = len(rows), np.linalg.norm(rows - target, axis=1)
    if scheme == "bounded":  # eq. 4.5
        solution = solve(rows, target, max_norm=tuning or 2 / math.sqrt(n))
        return solution.weights, solution.unique
    if scheme == "kernel":  # eq. 2.8
        bandwidth = tuning or np.median(distance) or 1.0
        weights = np.exp((distance.min() ** 2 - distance**2) / bandwidth**2)
    else:
        k = math.ceil(math.sqrt(n)) if tuning is None else tuning
        if k != int(k) or not 1 <= k <= n:
            raise ValueError(f"The number of neighbours must be a whole number from 1 to {n}.")
        weights = 1.0 * (distance <= np.sort(distance)[int(k) - 1] * (1 + 1e-9))
    return weights / weights.sum(), True
