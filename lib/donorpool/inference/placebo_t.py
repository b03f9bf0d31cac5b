"""The default inference: a t interval on the larger of the in-space and in-time placebos' errors.

In-space placebos see the shocks of the treated periods, but not what sets the treated units apart.
In-time placebos see that, but not those shocks. Neither depends on the effect that was found.

`guarded` turns on the safeguards that docs/methods.md lists. The default has them, and the
procedure "placebo_t" does not, so that results made with it can be repeated.

Cohorts that share enough donors get their in-space placebos together, a group of donors each. In
any other fit each block gets its own, and `overlap` combines their errors.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..display import number
from ..errors import NotApplicableError, check_draws
from ..estimators.blocks import Block
from ..estimators.fit import Fit
from ..estimators.imputation import ImputationFit
from ..estimators.staggered import (
    block_fits,
    blocks_of,
    by_event,
    cell_shares,
    cohort_fits,
    cohort_members,
    event_sums,
    event_units,
)
from ..panel import MIN_DONORS, Panel
from ..progress import steps
from .in_space import (
    DRAWS,
    Errors,
    Placebos,
    among_controls,
    check_enough_units,
    cohort_placebos,
    in_space_placebos,
    nearest_errors,
    no_errors,
    placebo_groups,
    rescaled,
    rms,
    sampling_note,
)
from .in_time import earlier_errors, gaps_in, refilled_gaps_in
from .overlap import overlap
from .result import Inference, Request, t_inference
from .variation import EXACT_FIT, is_exact, lack_of_variation, rare_events

# The in-time placebos overlap, so together they add only a few degrees of freedom.
EARLIER_DF = 3
# Blocks share twice the draws by their weight in the ATT, but each gets at least this many.
FEWEST_DRAWS = 10
# On a history this short, the squares of the rescaled errors would have no finite variance.
SHORT = 4
# Cohorts are costly above this many cells in all. A fit's fixed cost is that of so many cells.
COSTLY_CELLS, FIXED_CELLS = 1_000_000, 10_000


class Sizes(NamedTuple):
    """Root mean square errors: of the ATT, at event times -T to T-1, and of each cohort."""

    att: float
    events: Floats
    cohorts: Floats


class Spread(NamedTuple):
    """What the rule makes of the errors."""

    standard_error: float
    df: int
    path_errors: Floats  # the standard errors of the gaps at event times -T to T-1
    cohort_errors: Floats  # and of each cohort's effect
    earlier: Floats  # the in-time placebos' estimates, scaled to the treatment's length
    notes: tuple[str, ...]


def placebo_t(fit: Fit, request: Request, guarded: bool = True) -> Inference:
    """See `infer`."""
    found = spread(fit, request.draws, request.seed, guarded)
    method = "Placebos on donors and earlier dates"
    result = t_inference(method, fit, request, *found[:3], None, found.notes, found.cohort_errors)
    return replace(result, _earlier=tuple(found.earlier.tolist()))


def spread(fit: Fit, draws: int | None, seed: int, guarded: bool = True) -> Spread:
    """Refit each block on in-space and in-time placebos."""
    if fit.is_regular and not guarded:
        return spread_of(fit, cohort_placebos(fit, placebo_groups(fit, draws, seed)), guarded)
    if cause := lack_of_variation(fit):
        raise NotApplicableError(cause)
    # Placebos that take most of the donors at once cancel each other's errors.
    crowded = len(blocks_of(fit)) > len(fit.omega) / 2
    if fit.is_regular and not (crowded or has_costly_cohorts(fit)):
        return spread_of(fit, in_space_placebos(fit, draws, seed))
    return spread_by_block(fit, draws, seed)


def has_costly_cohorts(fit: Fit) -> bool:
    """Whether refitting every block hundreds of times would take minutes."""
    n_blocks = len(blocks_of(fit))
    return n_blocks > 1 and n_blocks * (fit.panel.values.size + FIXED_CELLS) > COSTLY_CELLS


def spread_of(fit: Fit, placebos: list[Placebos], guarded: bool = True) -> Spread:
    """The spread, given in-space placebos that treat all cohorts at once."""
    parts = cohort_fits(fit)
    in_space = [rescaled(*pair, guarded) for pair in zip(parts, placebos, strict=True)]
    in_time = [
        earlier_errors(part, errors, guarded, partial(gaps_in, part, guarded))
        for part, errors in steps("In-time placebos", list(zip(parts, in_space, strict=True)))
    ]
    n_placebos = min(len(fit.omega), *(len(each.means) for each in in_space))
    together = _averaged(fit, in_space)
    donors = _sizes(fit, in_space, together)
    found = _larger(fit, donors, nearest_errors(fit, guarded), in_time, n_placebos)
    if not guarded:
        return found
    found = _checked(found, fit)
    note = sampling_note(fit, together.means, found.standard_error)
    return found._replace(notes=found.notes + note)


def spread_by_block(fit: Fit, draws: int | None, seed: int, in_time: bool = True) -> Spread:
    """The spread, from each block's own placebos. Without `in_time`, from in-space ones alone."""
    check_enough_units(fit)
    panel = fit.adjusted if isinstance(fit, ImputationFit) else fit.panel
    blocks, parts = blocks_of(fit), block_fits(fit)
    shares, most = cell_shares(panel, blocks), DRAWS if draws is None else check_draws(draws)
    counts = np.clip(np.ceil(2 * most * shares), min(FEWEST_DRAWS, most), most).astype(int)
    found = [
        _block_errors(panel, block, parts[k], int(counts[k]), seed + k, in_time)
        for k, block in enumerate(steps("Placebos", blocks))
    ]
    in_space, nearest, earlier = map(list, zip(*found, strict=True))

    linked, sizes = overlap(panel, blocks, parts), shares * [rms(each.means) for each in in_space]
    pairs = zip(blocks, in_space, strict=True)
    at_events = np.array([by_event(panel, block, rms(each.paths)) for block, each in pairs])
    cohorts = [np.isin(np.arange(len(blocks)), each) for each in cohort_members(fit).values()]
    donors = Sizes(
        linked.of_means(sizes),
        linked.of_gaps(at_events) / _event_sizes(fit),
        np.array([linked.of_means(sizes * own) / shares[own].sum() for own in cohorts]),
    )
    # A harmonic mean, since the blocks with the fewest controls limit what is known.
    n_controls = 1 / float(shares @ [1 / len(block.controls) for block in blocks])
    n_placebos = min(round(n_controls), sum(len(each.means) for each in in_space))
    return _checked(_larger(fit, donors, nearest, earlier, n_placebos), fit)


def _block_errors(
    panel: Panel, block: Block, part: Fit | None, draws: int, seed: int, in_time: bool
) -> list[Errors]:
    """One block's errors in space, on the nearest controls, and in time."""
    short = block.n_pre <= SHORT
    nearest = earlier = no_errors(len(block.columns))
    if part is None or len(block.controls) <= MIN_DONORS:
        in_space = among_controls(panel, block)
    else:
        in_space = rescaled(part, in_space_placebos(part, draws, seed)[0], True, short)
    if part:
        [nearest] = nearest_errors(part, True, short)
    if part and in_time:
        gaps_of = partial(refilled_gaps_in, panel, block, part)
        earlier = earlier_errors(part, in_space, True, gaps_of)
    found = [in_space, nearest, earlier]
    if block.shares[block.n_pre :].all():
        return found
    # Its first treated periods are another block's to estimate.
    return [Errors(each.paths[:, block.estimated].mean(axis=1), each.paths) for each in found]


def _larger(
    fit: Fit, donors: Sizes, nearest: list[Errors], in_time: list[Errors], n_placebos: int
) -> Spread:
    """The rule itself, for the ATT, for each event time and for each cohort."""
    near, earlier = _averaged(fit, nearest), _averaged(fit, in_time)
    measures: Any = zip(
        donors, _sizes(fit, nearest, near), _sizes(fit, in_time, earlier), strict=True
    )
    error, path_errors, cohort_errors = (np.maximum(np.hypot(d, n), e) for d, n, e in measures)
    df = n_placebos + min(len(earlier.means), EARLIER_DF)
    note = _explained(donors.att, near.means, earlier.means, all(len(x.means) for x in nearest))
    return Spread(float(error), df, path_errors, cohort_errors, earlier.means, (note,))


def _checked(found: Spread, fit: Fit) -> Spread:
    """Allow for placebos that show no error, as they do if no event falls on them."""
    if events := rare_events(fit.panel):
        n_cells = fit.estimated.sum()
        shares = cell_shares(fit.panel, blocks_of(fit))
        in_cohorts = n_cells * np.array([shares[k].sum() for k in cohort_members(fit).values()])
        least = events.least_error(np.maximum(event_units(fit), 1.0))
        found = found._replace(
            standard_error=max(found.standard_error, float(events.least_error(n_cells))),
            path_errors=np.maximum(found.path_errors, least),
            cohort_errors=np.maximum(found.cohort_errors, events.least_error(in_cohorts)),
            notes=(
                *found.notes,
                "Events are rare, so it is kept above the error of a Poisson count.",
            ),
        )
    if is_exact(found.standard_error, fit):
        raise NotApplicableError(EXACT_FIT)
    return found


def _averaged(fit: Fit, errors: list[Errors]) -> Errors:
    """Average the blocks' errors as their effects are averaged, overall and by event time.

    A block with fewer rows than another repeats them, and one with none adds nothing.
    """
    blocks, rows = blocks_of(fit), max(len(each.means) for each in errors)
    paths = sum(
        by_event(fit.panel, block, np.resize(each.paths, (rows, len(block.columns))))
        for block, each in zip(blocks, errors, strict=True)
    )
    return Errors(_mean_of(errors, cell_shares(fit.panel, blocks)), paths / _event_sizes(fit))


def _mean_of(errors: list[Errors], shares: Floats) -> Floats:
    rows = max(len(each.means) for each in errors)
    return shares @ [np.resize(each.means, rows) for each in errors] / shares.sum()


def _event_sizes(fit: Fit) -> Floats:
    sizes = event_sums(fit)[1]
    return np.where(sizes > 0, sizes, 1)


def _sizes(fit: Fit, errors: list[Errors], averaged: Errors) -> Sizes:
    att = float(rms(averaged.means))
    if len(errors) == 1:
        return Sizes(att, rms(averaged.paths), np.array([att]))
    shares = cell_shares(fit.panel, blocks_of(fit))
    cohorts = [
        _mean_of([errors[k] for k in own], shares[own]) for own in cohort_members(fit).values()
    ]
    return Sizes(att, rms(averaged.paths), np.array(list(map(rms, cohorts))))


def _explained(donors: float, nearest: Floats, earlier: Floats, all_beyond: bool) -> str:
    words = (
        "In in-space placebos, which treat donors and allow for how well they fit, the estimate "
        f"errs by about {number(donors)}."
    )
    if len(nearest):
        words += (
            f" {'The' if all_beyond else 'Some'} treated units lie beyond all donors in level, so "
            f"the error on the nearest ones, {number(float(rms(nearest)))}, is added in squares."
        )
    if not len(earlier):
        return (
            f"{words} This fit allows no in-time placebo, so an error peculiar to the treated "
            "units could go unseen."
        )
    count = "one in-time placebo" if len(earlier) == 1 else f"{len(earlier)} in-time placebos"
    return (
        f"{words} In {count}, with the treated units' start moved back, it "
        f"errs by about {number(float(rms(earlier)))}. The standard error is the larger of the two "
        "measures."
    )
