"""Aggregates, which must not be donors: they contain the treated unit, or count others twice.

A unit is left out only on evidence: a name that can be nothing else, or arithmetic. "United States"
is a unit among countries and a total among states, so each rule for names asks what the other units
are. A name that could also be a firm or a province, such as Total or México, earns a caution unless
the arithmetic settles it.

Three searches propose a unit's parts: all other units, the rows next to it in the file, and any
subset that nonnegative least squares finds. The first two take time in proportion to the table. The
last is limited to tables of a few hundred units.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..errors import listing
from ..panel import MIN_DONORS, name_key
from . import places
from .cells import is_blank, is_total
from .notes import Notes
from .units import plain_names

_NAMES_A_PLACE = re.compile(
    r"(country|area|geo|region)?[ _]?(code|name)|iso.*|geo|geo_?id|.*fips|ref_area|reference area"
    r"|location|entity|country|nuts.*|sumlev"
)
_UNKNOWN = -1


@dataclass
class Aggregates:
    """What is known against each unit."""

    certain: Bools
    suspected: Bools
    finer: Bools  # regions of a lower level than the treated units
    file_order: Ints

    @classmethod
    def named(cls, table: pd.DataFrame, rows: Ints, units: pd.Index, treated: Bools) -> Aggregates:
        """Those that names and codes give away, in the unit column or in one beside it."""
        first_rows = np.zeros(len(units) + 1, dtype=np.int64)
        first_rows[rows[::-1]] = np.arange(len(rows))[::-1]
        first_rows = first_rows[:-1]
        columns = _identifying_columns(table, first_rows, units)
        names: list[list[str]] = [[] for _ in range(len(units))]
        for header, cells in columns.items():
            if header != "sumlev":
                for i in _not_serial(cells):
                    names[i] += plain_names(cells[i])
        certain, suspected = by_name(names, treated)
        outer = Counter(str(unit).rpartition(", ")[0] for unit in units)  # Ohio of "Ohio, Lake"
        suspected |= np.array([outer[str(unit)] > 1 for unit in units]) & ~certain
        coarser, finer = _other_levels(columns, treated)
        return cls(certain | coarser, suspected & ~coarser, finer, np.argsort(first_rows))

    def weigh(self, values: Floats) -> None:
        """Add what the arithmetic shows, among all units of the file as they were read."""
        everyone, named = self.file_order[~self.finer[self.file_order]], self.suspected.copy()
        unnamed = everyone[~self.certain[everyone]]
        self._add_sums(values, everyone, named)
        if len(unnamed) < len(everyone):  # a total that was named would hide a second
            self._add_sums(values, unnamed, named)
        rest = everyone[~self.certain[everyone]]
        if named[rest].any():
            self._settle_names(_well_filled(values), rest, rest[named[rest]])
        self.suspected &= ~self.certain

    def _add_sums(self, values: Floats, rows: Ints, named: Bools) -> None:
        """Being like a sum is enough for a unit that is `named` like one too."""
        sums, like_sums = find_sums(values[rows])
        self.certain[rows[sums | (like_sums & named[rows])]] = True
        self.suspected[rows[like_sums]] = True

    def _settle_names(self, values: Floats, rest: Ints, doubted: Ints) -> None:
        """A doubted unit goes if it is the others' mean, and is cleared if a total counts it."""
        parts = np.nan_to_num(values[np.setdiff1d(rest, doubted)])
        for row in doubted[:_MOST_CANDIDATES]:
            self.certain[row] = _is_mean(values[row], parts)
        whole = np.nan_to_num(values[rest])
        if any(_evidence(x, whole) > _SURE for x in values[self.certain][:_MOST_CANDIDATES]):
            self.suspected[:] = False

    def report(self, units: pd.Index, offered: Bools, treated: Bools, notes: Notes) -> None:
        """Record which of the `offered` donors are left out."""
        if (left_out := self.certain & offered).any():
            names = listing(map(_set_off, units[left_out]), 50)
            notes.add(
                f"Left out as aggregates of other units: {names}.",
                "To keep one, list the donors with `donors`.",
            )
        if (finer := self.finer & offered & ~self.certain).any():
            notes.add(f"Left out as regions of a lower level: {listing(units[finer])}.")
        if (groups := self.certain & treated).any():
            notes.caution(
                f"{listing(units[groups])}: treated, but an aggregate of other units. Its parts "
                "must not be donors.",
                "Choose those with `donors`.",
            )


def _set_off(name: object) -> str:
    return f'"{name}"' if "," in str(name) else str(name)


def _identifying_columns(
    table: pd.DataFrame, first_rows: Ints, units: pd.Index
) -> dict[str, list[str]]:
    """Each unit's label, and its cell in each other column that names it or gives its level."""
    columns = {name_key(units.name): [str(unit) for unit in units.tolist()]}
    for k in range(3, table.shape[1]):
        if _NAMES_A_PLACE.fullmatch(header := name_key(table.columns[k])):
            cells = ["" if is_blank(c) else str(c).strip() for c in table.iloc[first_rows, k]]
            given = [cell for cell in cells if cell]
            if header == "sumlev" or len(set(given)) > 0.9 * len(given):
                columns.setdefault(header, cells)
    return columns


def _not_serial(cells: list[str]) -> list[int]:
    """The positions of all labels but those of a long series such as "store 1", "store 2"."""
    stems = [cell.rstrip("0123456789") for cell in cells]
    counts = Counter(stems)
    return [i for i, stem in enumerate(stems) if counts[stem] < 50]


def _other_levels(columns: dict[str, list[str]], treated: Bools) -> tuple[Bools, Bools]:
    """The units above and below the treated units' level, where codes form a hierarchy."""
    for header, cells in columns.items():
        levels = _levels(header, cells)
        known = levels != _UNKNOWN
        if len(np.unique(levels[known])) > 1 and known[treated].all():
            own = levels[treated] if treated.any() else np.bincount(levels[known]).argsort()[-1:]
            if (np.isin(levels, own) & ~treated).sum() >= MIN_DONORS:
                return known & (levels < own.min()), levels > own.max()
    return np.zeros_like(treated), np.zeros_like(treated)


def _levels(header: str, cells: list[str]) -> Ints:
    """Each code's depth: by the Census Bureau's summary level, by FIPS code or by NUTS code."""
    if header == "sumlev" or header.endswith("fips"):
        numbers = [int(n[1]) if (n := re.fullmatch(r"(\d{1,5})(\.0)?", c)) else None for c in cells]
        with_counties = header != "sumlev" and max(filter(None, numbers), default=0) > 999
        depth = int if header == "sumlev" else _county_depth if with_counties else bool
        pairs = zip(cells, numbers, strict=True)
        return np.array([_area_depth(c) if n is None else depth(n) for c, n in pairs], np.int64)
    codes = [cell.partition(":")[0] for cell in cells]
    nuts = {c for c in codes if c[:2] in places.EUROPEAN_CODES and re.fullmatch(r"[A-Z\d]{2,5}", c)}
    nested = sum(any(code[:n] in nuts for n in range(2, len(code))) for code in nuts)
    declared = re.search("geo|nuts|ref_area", header) or nuts & places.EUROPEAN_CODES
    is_nuts = declared and nested >= 3 and len(nuts) > 0.7 * len(codes)
    return np.array([len(c) if is_nuts and c in nuts else _UNKNOWN for c in codes], dtype=np.int64)


def _area_depth(code: str) -> int:
    """The lettered codes of the census of employment and wages: the nation, and metro areas."""
    if re.fullmatch(r"US(000|MSA|CMS|NMS)", code):
        return 0
    return 1 if re.fullmatch(r"C\d{4}|CS\d{3}", code) else _UNKNOWN


def _county_depth(code: int) -> int:
    """00000 is the nation, 91000 a region, 01000 a state and 01001 a county."""
    if code < 1000:
        return 0
    if code % 1000:
        return 3
    return 1 if code > 90_000 else 2


_TOTAL = re.compile(
    r"(grand |sub ?)totals?|(ins)?gesamt|national (average|total)"
    r"|((grand )?total (of )?(all )?|all (\w+ )?)"
    r"(areas|regions|countries|states|provinces|counties|cities|markets|stores|geos|locations)"
)
# Total and Nationwide are firms, Colgate Total is a product, and ALL is a ticker.
_MAYBE_TOTAL = re.compile(
    r"(sub ?|grand )?total[e]?( .+)?|(.+ )?((sub)?total|average|avg|aggregate|combined|overall)"
    r"|na[tcz]ionale?|.+wide|global|all (persons|people|\w+ \w+s)|.+ all \w+s|of which .+"
    r"|median|m(ax|in)imum|standard deviation|(percent(age)? |annual )?change\b.*|number of .+"
)
# What web analytics put in place of a region is a mixture of all of them.
_UNASSIGNED = re.compile(r"\((not set|other|unknown|none)\)", re.I)
# Series of the Bureau of Labor Statistics for regions and divisions, and FRED's for the nation.
_AGENCY_GROUP = re.compile(r"LA[SU]RD\d{15}|UNRATE(NSA)?|PAYEMS|PAYNSA|USSTHPI")
_WORLD = re.compile(r"world( total)?|wld|owid wrl")
_OFFICIAL = re.compile(
    r"(non )?(oecd|opec)( .*|e)?|euro ?(area|zone)\b.*|european (union|economic area|free trade).*"
    r"|(ida|ibrd) (only|total|blend|and ibrd total)|.*small states|\w+ demographic dividend"
    r"|arab world|fragile and conflict.*|.+ (countries|economies)( un classification)?"
    r"|(more|less) developed regions|small island developing states|commonwealth of independent.*"
    r"|eu2[78] \d{4}|owid (afr|asi|eur|eun|eu27|nam|sam|oce|[hl]ic|[lu]mc|int)"
    r"|nafta|usmca|mercosur|apec|caricom|ecowas|gulf cooperation council"
)
_GROUP_CODE = re.compile(
    r"(EU|EA|EEA)[-_ ]?(\d\d([-_]\w+)?)?|EFTA|G-?(7|20)(M| \(.*)?|OAVG|W|DE_TOT|BRICS"
)
_OTHER_GROUP = re.compile(
    r"((low|lower|middle|upper|high|and) )+income|middle east.*|rest of world|not classified"
    r"|international( transport| aviation| shipping)?|australia and new zealand"
    r"|worldwide|global|benelux"
    r"|emea|apac|latam|asean( \d+)?|cis|(mela|poly)nesia|eurasia|persian gulf"
    r"|western pacific|eastern mediterranean|emerging and developing .*"
)
_CONTINENTS = {"africa", "america", "americas", "asia", "europe", "oceania", "caribbean"}
_QUALIFIERS = {"and", "of", "other", "rest", "central", "middle", "latin", "sub", "saharan"}
_QUALIFIERS |= {"pacific", "baltics", "region", "southeast", "southeastern"}
_QUALIFIERS |= {way + end for way in ("north", "south", "east", "west") for end in ("", "ern")}
_US_PLACE = re.compile(r", ([A-Z]{2})\b")


def simplified(name: str) -> str:
    """A name in lower-case words, without accents, "the", or what brackets and "excl." add."""
    if not name.isascii():
        name = "".join(
            c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c)
        )
    name = re.sub(r"\(.*?\)|\b(the\b|excl.*)", " ", name.lower().replace("&", " and "))
    return " ".join(re.findall(r"[^\W_]+", name))


class _Labels:
    """Each unit's names and codes, as written and simplified."""

    def __init__(self, names: list[list[str]]) -> None:
        self.size = len(names)
        self.owners = np.repeat(np.arange(len(names)), [len(own) for own in names])
        self.written = [name for own in names for name in own]
        self.simple = [simplified(name) for name in self.written]

    def where(self, test: Callable[[str], object], written: bool = False) -> Bools:
        """Which units have a name that passes the test."""
        names = self.written if written else self.simple
        passed = np.array([bool(test(name)) for name in names], dtype=bool)
        return np.bincount(self.owners[passed], minlength=self.size) > 0

    def among(self, known: Container[str], written: bool = False) -> Bools:
        """Which units have one of the known names."""
        return self.where(known.__contains__, written)


def by_name(names: list[list[str]], treated: Bools) -> tuple[Bools, Bools]:
    """The units that are certainly groups, and those that may be."""
    labels = _Labels(names)
    certain, suspected = _totals(labels)
    for rule in (_international, _united_states, _other_nations, _agency_series):
        sure, unsure = rule(labels, treated)
        certain, suspected = certain | sure, suspected | unsure
    return certain, suspected & ~certain


def _totals(labels: _Labels) -> tuple[Bools, Bools]:
    bare = labels.where(is_total, written=True)
    if labels.where(re.compile("[A-Z]{3}").fullmatch, written=True).mean() > 0.5:
        bare &= ~labels.among(("ALL", "SUM"), written=True)
    maybe = labels.where(_MAYBE_TOTAL.fullmatch)
    # A word that most units share, as in "Ohio total", is only a way of naming them.
    maybe &= maybe.sum() <= labels.size - 1 - MIN_DONORS
    unassigned = labels.where(_UNASSIGNED.fullmatch, written=True)
    return labels.where(_TOTAL.fullmatch), bare | maybe | unassigned


def _is_part_of_world(name: str) -> bool:
    words = set(name.split())
    continental = words & _CONTINENTS and words <= _CONTINENTS | _QUALIFIERS
    return bool(continental or _OTHER_GROUP.fullmatch(name)) and name not in (
        "south africa",
        "america",
    )


def _international(labels: _Labels, treated: Bools) -> tuple[Bools, Bools]:
    """The groups of the World Bank, the OECD, Eurostat and Our World in Data."""
    world = labels.where(_WORLD.fullmatch)
    official = world | labels.where(_OFFICIAL.fullmatch)
    regions = labels.where(_is_part_of_world)
    codes = labels.among(places.GROUP_CODES, True) | labels.where(_GROUP_CODE.fullmatch, True)
    others = ~(official | regions | codes)
    coded = labels.among(places.COUNTRY_CODES | places.EUROPEAN_CODES, written=True)
    countries = (others & (labels.among(places.COUNTRIES) | coded)).sum()
    enough = 2 if official.any() else max(2, 0.6 * others.sum())
    if countries >= enough or (official & codes).any():
        official |= codes
    else:
        others |= codes & ~regions & ~official
    groups = official | regions
    if others.sum() <= MIN_DONORS or ((treated & groups).any() and groups.sum() > others.sum()):
        only_regions = not (treated & others).any()
        return np.zeros_like(groups), world if only_regions else official
    if official.any() or countries >= max(5, 2 * regions.sum()):
        return groups, np.zeros_like(groups)
    return official, regions & (countries > regions.sum())


def _united_states(labels: _Labels, treated: Bools) -> tuple[Bools, Bools]:
    """The nation and its regions, among states, counties or cities."""
    codes = labels.among(places.US_STATE_CODES, written=True)
    states = labels.among(places.US_STATES) | (codes & (codes.mean() > 0.7))
    towns = labels.where(
        lambda n: (m := _US_PLACE.search(n)) and m[1] in places.US_STATE_CODES, True
    )
    nation = labels.among(places.US_NAMES)
    regions = labels.where(
        lambda name: re.sub(" (region|division)$", "", name) in places.US_REGIONS
    )
    parts = (states | towns).sum()
    if parts < 3 or parts <= (labels.among(places.COUNTRIES) & ~nation).sum():
        return np.zeros_like(nation), nation & (regions.sum() >= 3)
    if nation.any() or states.sum() >= 25:
        return nation | regions, np.zeros_like(nation)
    return nation, regions & (states.mean() > 0.75)


def _agency_series(labels: _Labels, treated: Bools) -> tuple[Bools, Bools]:
    """Series for the nation or a region, unless such a one is treated."""
    groups = labels.where(_AGENCY_GROUP.fullmatch, written=True)
    return groups & ~(groups & treated).any(), np.zeros_like(groups)


def _other_nations(labels: _Labels, treated: Bools) -> tuple[Bools, Bools]:
    """A country among its own regions. One country among no others is suspected of being that."""
    countries = labels.among(places.COUNTRIES)
    certain, present = np.zeros_like(countries), set(labels.simple)
    for names, regions in places.NATIONS.items():
        if len(regions & present) >= 3 and countries.sum() <= 3:
            certain |= labels.among(names)
    alone = countries.sum() == 1 and labels.size >= 10 and not present & places.US_STATES
    return certain, countries & alone & ~treated


_MOST_UNITS = 400  # for the search among subsets
_MOST_CANDIDATES = 60
_MOST_PERIODS = 120
_SURE, _LIKELY = 7, 3  # the logarithms of the odds against a match by chance


def find_sums(values: Floats) -> tuple[Bools, Bools]:
    """The units that certainly are sums of others, and those that may be.

    `values` has the units in the file's order, and NaN where a value is missing.
    """
    certain, suspected = np.zeros((2, len(values)), dtype=bool)
    values = _well_filled(values)
    if len(values) < 4 or values.shape[1] < 3:
        return certain, suspected
    parts = np.nan_to_num(values, posinf=0, neginf=0) if not np.isfinite(values).all() else values
    for search in (_neighbours, _subsets, _all_others):
        for row, members, tries in search(parts, certain):
            evidence = _evidence(values[row], parts[members])
            chance = tries + math.log(len(values))  # so many sets were tried that one may match
            certain[row] |= evidence > chance + _SURE
            suspected[row] |= evidence > chance + _LIKELY
    suspected |= _like_a_total(parts, certain)
    return certain, suspected & ~certain


def _well_filled(values: Floats) -> Floats:
    """An even sample of the periods that most units have."""
    counts = np.isfinite(values).sum(axis=0)
    periods = np.flatnonzero(counts >= 0.8 * counts.max(initial=0))
    return values[:, periods[:: max(1, math.ceil(len(periods) / _MOST_PERIODS))]]


# A search yields a unit, its proposed parts, and the logarithm of the number of sets it chose from.
_Proposals = Iterator[tuple[int, Ints, float]]


def _all_others(parts: Floats, found: Bools) -> _Proposals:
    rest = np.flatnonzero(~found)
    distance = np.abs(2 * parts[rest] - parts[rest].sum(axis=0))
    nearest = int(distance.sum(axis=1).argmin())
    yield int(rest[nearest]), np.delete(rest, nearest), 0.0


def _neighbours(parts: Floats, found: Bools) -> _Proposals:
    """A subtotal usually stands just above or below its parts, once their subtotals are gone."""
    known = -1
    while known < found.sum():  # the caller marks each sum in `found` as it is confirmed
        known = found.sum()
        yield from _runs(parts, np.flatnonzero(~found))


def _runs(parts: Floats, rest: Ints) -> _Proposals:
    all_sizes = np.abs(parts.sum(axis=1))
    for order in (rest, rest[::-1]):
        sizes = all_sizes[order]
        reached = sizes.cumsum()
        target = reached + sizes
        ends = np.minimum(np.searchsorted(reached, target), len(order) - 1)
        ends -= target - reached[ends - 1] < np.abs(reached[ends] - target)
        close = np.abs(reached[ends] - target) < 0.005 * sizes
        for i in np.flatnonzero(close & (ends > np.arange(len(order)) + 1)):
            members = order[i + 1 : ends[i] + 1]
            last = parts[order[i], -1]
            if abs(parts[members, -1].sum() - last) <= 0.02 * abs(last):
                yield int(order[i]), members, math.log(2)


def _subsets(parts: Floats, found: Bools) -> _Proposals:
    if len(parts) > _MOST_UNITS:
        return
    positive, sizes = bool((parts >= 0).all()), np.abs(parts).sum(axis=1)
    smallest = parts.min(axis=0)
    for row in np.argsort(sizes)[-_MOST_CANDIDATES:]:
        possible = ~found & (sizes > 0)
        if positive:  # a part leaves room for at least one other, in every period
            possible &= (parts + smallest <= 1.01 * parts[row]).all(axis=1)
        possible[row] = False
        pool = np.flatnonzero(possible)
        # With both signs and more units than periods, some weights fit anything.
        telling = positive or len(pool) < parts.shape[1]
        if len(pool) > 1 and telling and sizes[row] and not found[row]:
            members = pool[_weights(parts[pool].T / sizes[row], parts[row] / sizes[row]) > 0.5]
            yield int(row), members, math.log(math.comb(len(pool), len(members)))


def _weights(pool: Floats, total: Floats) -> Floats:
    """Nonnegative least squares, or zeros if even weights of any sign leave a visible error."""
    if pool.shape[1] < len(total):  # this spares most tables the import of SciPy's optimizers
        error = total - pool @ np.linalg.lstsq(pool, total)[0]
        if np.linalg.norm(error) > 0.003 * np.linalg.norm(total):
            return np.zeros(pool.shape[1])
    from scipy.optimize import nnls

    try:
        return nnls(pool, total)[0]
    except RuntimeError:  # it did not converge, so it proposes nothing
        return np.zeros(pool.shape[1])


def _evidence(
    total: Floats, members: Floats, weights: Floats | None = None, fitted: int = 0
) -> float:
    """The logarithm of how unlikely it is that the members match the total by chance.

    It is zero unless they match to within rounding. Each period then counts by how much the members
    move in their own ways, against what the match leaves unexplained. So series that are all
    multiples of one another, or all but constant, prove nothing. With `weights` the total is a
    weighted sum, and each weight that was `fitted` costs a period.
    """
    known = np.isfinite(total)
    total, members = total[known], members[:, known]
    if len(members) < 2 or len(total) < 3:
        return 0.0
    as_written, size = members[:5], float(len(members))
    if weights is not None:
        members, size = weights[:, None] * members, weights.sum()
    error = total - members.sum(axis=0)
    if np.abs(error).max() > 0.02 * np.abs(total).max():
        return 0.0
    step = _rounding_step(np.append(total, as_written))
    noise = 1e-7 * np.abs(total).max()  # Stata stores seven digits
    allowed = step * min((size + 1) / 2, 1.5 * math.sqrt(size + 1)) + 20 * noise
    if step == 1 and np.abs(total).max() < 100:  # small counts are not rounded
        allowed = 0
    if np.abs(error).max() > 1.001 * allowed or not noise:
        return 0.0
    shared = np.column_stack((np.ones(len(total)), total / np.abs(total).max()))
    own = members.T - shared @ np.linalg.lstsq(shared, members.T)[0]
    movement = math.sqrt(np.sum(own**2) / len(total))
    unexplained = max(math.sqrt(np.mean(error**2)), 0.3 * step, noise)
    return (len(total) - 2 - fitted) * math.log(max(movement / unexplained, 1))


def _rounding_step(numbers: Floats) -> float:
    """The coarsest power of ten of which all the numbers are multiples, or zero."""
    steps = 10.0 ** np.arange(6, -7, -1)
    multiples = np.abs(numbers) / steps[:, None]
    whole = np.abs(multiples - np.round(multiples)) <= 2e-7 * multiples
    return float(steps[whole.all(axis=1)].max(initial=0)) if numbers.any() else 0.0


def _is_mean(series: Floats, parts: Floats) -> bool:
    """Whether a series is the mean of the parts, with equal weights or with any fixed ones."""
    known = np.isfinite(series)
    if known.sum() < 3 or len(parts) < 2:
        return False
    if _evidence(series, parts, np.full(len(parts), 1 / len(parts))) > _LIKELY:
        return True
    weights = _weights(parts[:_MOST_UNITS, known].T, series[known])
    used = np.flatnonzero(weights)
    evidence = _evidence(series, parts[used], weights[used], fitted=len(used))
    return (
        abs(weights.sum() - 1) < 0.02
        and evidence > math.log(math.comb(len(parts), len(used))) + _SURE
    )


def _like_a_total(parts: Floats, found: Bools) -> Bools:
    """The largest unit, if it keeps in step with all the others together and is as large.

    A published total may include places that the table does not list, or be chain-weighted. Beside
    subtotals that were not found it is exactly a half or a third of the others.
    """
    like, rest = np.zeros_like(found), np.flatnonzero(~found)
    largest = rest[parts[rest].sum(axis=1).argmax()]
    others = parts[rest].sum(axis=0) - parts[largest]
    if len(rest) < 5 or (others <= 0).any() or not np.ptp(parts[largest]):
        return like
    ratio = parts[largest] / others
    near = np.abs(ratio - 1).max() < 0.02
    larger = len(rest) >= 10 and ratio.min() > 0.98 and np.ptp(ratio) < 0.05 * ratio.mean()
    layered = len(rest) >= 7 and any(np.abs(ratio * layers - 1).max() < 5e-4 for layers in (2, 3))
    like[largest] = near or larger or layered
    return like
