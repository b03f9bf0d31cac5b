"""Units that are groups of other units, by their names and codes.

Few names settle it alone. "United States" is a unit among countries and a total among states, and
"West" is a Census region or a sales territory, so each rule asks what the other units are.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Container

import numpy as np

from ..arrays import Bools
from ..panel import MIN_DONORS
from . import places
from .cells import is_total

_TOTAL = re.compile(
    r".+ (sub)?total|national( average)?|nationwide|(grand )?total (of )?(all )?\w+s"
    r"|all (\w+ )?(areas|regions|countries|states|counties|cities|markets|stores|geos|locations)"
)
_MAYBE_TOTAL = re.compile(r"(sub ?)?total .+|.+ (average|avg|aggregate|combined|overall)")
# What web analytics put in place of a region is a mixture of all of them.
_UNASSIGNED = re.compile(r"\((not set|other|unknown|none)\)", re.I)
# Series of the Bureau of Labor Statistics for regions and divisions, and FRED's for the nation.
_AGENCY_GROUP = re.compile(r"LA[SU]RD\d{15}|UNRATE(NSA)?|PAYEMS|PAYNSA|USSTHPI")
_WORLD = re.compile(r"world( total)?|worldwide|global|wld|owid wrl")
_OFFICIAL = re.compile(
    r"(non )?(oecd|opec)( .*|e)?|euro ?(area|zone)\b.*|european (union|economic area|free trade).*"
    r"|(ida|ibrd) (only|total|blend|and ibrd total)|.*small states|\w+ demographic dividend"
    r"|arab world|fragile and conflict.*|.+ (countries|economies)( un classification)?"
    r"|(more|less) developed regions|small island developing states|commonwealth of independent.*"
    r"|eu2[78] \d{4}|owid (afr|asi|eur|eun|eu27|nam|sam|oce|[hl]ic|[lu]mc|int)"
    r"|nafta|usmca|mercosur|apec|benelux|caricom|ecowas|gulf cooperation council"
)
_GROUP_CODE = re.compile(
    r"(EU|EA|EEA)[-_ ]?(\d\d([-_]\w+)?)?|EFTA|G-?(7|20)(M| \(.*)?|OAVG|W|DE_TOT|BRICS"
)
_OTHER_GROUP = re.compile(
    r"((low|lower|middle|upper|high|and) )+income|middle east.*|rest of world|not classified"
    r"|international( transport| aviation| shipping)?|australia and new zealand"
    r"|emea|apac|latam|asean( \d+)?|cis|(mela|poly)nesia|antarctica|eurasia|persian gulf"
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
    totals = labels.where(is_total, written=True) | labels.where(_TOTAL.fullmatch)
    short_codes = labels.where(re.compile("[A-Z]{3}").fullmatch, written=True)
    if short_codes.mean() > 0.5:
        totals &= ~labels.among(("ALL", "SUM"), written=True)
    maybe = labels.where(_MAYBE_TOTAL.fullmatch)
    # A word that most units share, as in "Ohio total", is only a way of naming them.
    named_alike = (totals | maybe).sum() > labels.size - 1 - MIN_DONORS
    unassigned = labels.where(_UNASSIGNED.fullmatch, written=True)
    bare = labels.where(is_total, written=True) & totals
    return (bare, unassigned) if named_alike else (totals, maybe | unassigned)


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
