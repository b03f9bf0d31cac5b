"""Aggregates are left out, and real units that look like them are not."""

import numpy as np
import pandas as pd
import pytest

import donorpool as dp
from donorpool.errors import muted
from donorpool.reading.aggregates import find_sums


def series(n, periods=20, seed=0):
    rng = np.random.default_rng(seed)
    common = np.exp(rng.normal(0.02, 0.02, periods).cumsum())
    return rng.lognormal(5, 1, (n, 1)) * common * rng.lognormal(0, 0.03, (n, periods))


def read(names, values=None, **options):
    values = series(len(names)) if values is None else values
    table = pd.DataFrame(values, pd.Index(names, name="place"), range(2000, 2020))
    with muted():
        return dp.read_panel(table, "place", treated=names[0], start=2015, **options)


@pytest.mark.parametrize(
    ("units", "groups"),
    [
        (
            "India|South Africa|Central African Republic|United States",
            "World|South Asia|OECD members",
        ),
        ("West Germany|Western Sahara|Equatorial Guinea|American Samoa|USA", ""),
        ("Avora|Belmar|Corvia", "World|High income|Sub-Saharan Africa (excluding high income)"),
        ("Chile|Peru|Kenya|Ghana|Mali|Chad", "Africa|South America"),
        ("Chile|Peru|Kenya", "G20 (Ember)|Western Pacific (WHO)|ASEAN-5|Less developed regions"),
        ("IND|ARE|CAF|SSD|EST|MAC", "WLD|ARB|EAS|SSA|PRE"),
        ("LAX|SAS|IDA|EAR|JFK|IND|PHL|ALL|ORD", ""),  # airports
        ("AT|BE|DE|EL|EE|ES", "EU27_2020|EA|EA19|EU"),
        ("G1|G2|G7|G20|EU1|EA12|W", ""),  # stores
        ("DE1|DE2|DE10|DE11|DE12|DE13", ""),
        ("Ohio|Georgia|West Virginia|New York", "United States|West|Great Lakes"),
        ("OH|GA|IN|DE|AL", "US"),
        ("Abilene, TX|Akron, OH|Albany, NY", "United States"),
        ("Canada|United States|Georgia|Mexico|Japan", ""),
        ("West|South|Northeast|Midwest|Texas|Florida|California", ""),  # sales territories
        ("Ontario|Quebec|Alberta|Yukon", "Canada"),
        ("Africa|Asia|Europe|North America|Oceania", ""),
        ("South Asia|Euro area|Arab World|High income|Sub-Saharan Africa", ""),
        ("Japan|EMEA|North America|Latin America|APAC", ""),
        ("Students|Retirees|Low income|High income|Families", ""),
        ("Leeds|All Saints|World Trade Center|York", "Grand Total|All stores|Total of all stores"),
        ("Chile|Peru|Kenya|Ghana|Mali|Antarctica", "World"),
        ("Ohio total|Utah total|Iowa total|Maine total", ""),
    ],
)
def test_by_name(units, groups):
    panel = read(f"{units}|{groups}".strip("|").split("|"))
    assert sorted(panel.units) == sorted(units.split("|"))
    assert not panel.cautions and bool(panel.notes) == bool(groups)


@pytest.mark.parametrize(
    "names",
    [
        "Leeds|York|Bath|Total Wine",
        "Shell|Eni|Repsol|Total",
        "Shell|Eni|Repsol|Total Energies",
        "Crest|Oral-B|Sensodyne|Colgate Total",
        "Hertz|Avis|Alamo|National",
        "Jalisco|Sonora|Oaxaca|Chiapas|Yucatán|Puebla|Colima|Durango|Tabasco|México",
        "Africa|Asia|Europe|Oceania|World",
        "Chile|Peru|Bolivia|South America",
        "Aland|Lappi|Savo|Hame|Kainuu|Pirkanmaa|Uusimaa|Satakunta|Karjala|Finland",
    ],
)
def test_suspects_stay_with_a_caution(names):
    names = names.split("|")
    panel = read(names)
    assert len(panel.units) == len(names) and f'exclude=["{names[-1]}"]' in panel.cautions[0]
    assert not read(names, exclude=names[-1]).cautions
    assert not read(names, donors=names[1:]).cautions


@pytest.mark.parametrize("name", ["Total", "Average", "North total", "Nacional"])
@pytest.mark.parametrize("weights", [[1] * 7, [1 / 7] * 7, [0.3, 0.2, 0.2, 0.1, 0.1, 0.05, 0.05]])
def test_a_doubtful_name_goes_if_it_is_a_sum_or_a_mean(name, weights):
    parts = series(7)
    panel = read([*"abcdefg", name], np.vstack((parts, weights @ parts)).round(2))
    assert list(panel.units) == list("abcdefg") and not panel.cautions


@pytest.mark.parametrize("seed", range(40))
def test_a_firm_called_total_is_never_taken_for_a_mean(seed):
    names = [f"firm {letter}" for letter in "abcdefghijklmnopqrstuvwxyz"[: 4 + seed // 2]]
    assert "Total" in read([*names, "Total"], series(len(names) + 1, seed=seed).round(1)).units


def test_a_sum_is_found_though_one_of_its_parts_is_left_out_by_name():
    parts = series(7)
    names = ["Chile", "Peru", "Kenya", "Mali", "Chad", "Ghana", "Rest of world", "Planet"]
    assert sorted(read(names, np.vstack((parts, parts.sum(axis=0)))).units) == sorted(names[:6])


def test_donors_override():
    panel = read(["India", "Chile", "Peru", "Kenya", "World"], donors=["World", "Peru"])
    assert list(panel.donors) == ["Peru", "World"] and "named as donors: World" in panel.notes[1]


def test_a_treated_aggregate_stays_with_a_caution():
    panel = read(["Euro area", "Chile", "Peru", "Spain", "World"])
    assert "World" not in panel.units and "Its parts must not be donors" in panel.cautions[0]


def test_sums_are_found_before_units_are_excluded_or_dropped():
    parts = series(7).round(1)
    parts[3, :4] = np.nan
    values = np.vstack((parts, np.nansum(parts, axis=0)))
    names = list("abcdefgh")
    assert list(read(names, values, exclude="b", missing="drop").units) == list("acefg")
    assert list(read(names, values, exclude="d", log=True).units) == list("abcefg")


def test_a_total_that_holds_a_little_more_is_suspected():
    parts = series(12)
    panel = read([*"abcdefghijkl", "Home"], np.vstack((parts, 1.08 * parts.sum(axis=0))))
    assert "biases the effect: Home." in panel.cautions[0]


@pytest.mark.parametrize("seed", range(5))
def test_rounded_subtotals_in_any_order(seed):
    rng, parts = np.random.default_rng(seed), series(24, 30, seed)
    sums = [parts[group].sum(axis=0) for group in rng.permutation(24).reshape(4, 6)]
    order = rng.permutation(29)
    values = np.vstack((parts, sums, parts.sum(axis=0))).round(2)[order]
    assert find_sums(values)[0].tolist() == (order >= 24).tolist()


def test_nested_subtotals_in_a_large_table():
    states = series(1200, 12).round().reshape(4, 10, 30, 12)
    rows, is_sum = [states.sum(axis=(0, 1, 2))], [True]
    for region in states:
        rows, is_sum = [*rows, region.sum(axis=(0, 1))], [*is_sum, True]
        for counties in region:
            rows += [counties.sum(axis=0), *counties]
            is_sum += [True] + [False] * 30
    assert find_sums(np.array(rows))[0].tolist() == is_sum


@pytest.mark.parametrize("seed", range(8))
def test_no_sums_are_seen_in_chance_or_in_exact_patterns(seed):
    rng, sizes = np.random.default_rng(seed), np.arange(1.0, 9)[:, None]
    counts = rng.poisson(rng.uniform(0.05, 4, (40, 1)), (40, 6 + seed)).astype(float)
    for values in (
        counts,
        series(30, 5 + seed, seed).round(),
        sizes * series(1),
        sizes + np.arange(9),
    ):
        assert not np.any(find_sums(values))
