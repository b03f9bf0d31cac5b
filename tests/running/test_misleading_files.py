"""Invented files that could mislead, through the command line. tests/inputs/cases holds them.

The right values come from an independent SDID on each clean table.
"""

# ruff: noqa: E501
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from donorpool.cli import main

L, T = "--unit region --time year --outcome sales", "--treated u00 --start 2015"
JALISCO = "--unit region --treated Jalisco --start 2015"
WONDER = f"--unit State --time Year --outcome Deaths {T}"
SMALL = "--unit unit --time year --outcome y --treated u0"
COUNTER = "04c --time date --treated u00 --start 2024-02-10"
PARTIAL = "04d --unit region --time week --outcome sales --treated u00 --start 2024-07-01"
REPEATED = "09b --unit region --time date --outcome sales --treated u00 --start 2024-01-31"
COUNTY = "09a --unit county --time year --outcome sales --treated Lake --start 2015"
RIGHT = {
    f"01b {JALISCO}": 298.8549,
    f"03 --unit region --time year --outcome lclaims {T}": -0.19141,
    f"04b {L} {T} --exclude u02": 6.0710,
    f"04b {L} {T} --na-values 99999 --missing drop": 6.0710,
    f"{COUNTER} --exclude t": 4.6602,
    f"{PARTIAL} --last 2024-07-15": -1.5863,
    f"05a {L} {T}": 5.8242,
    f"05b {L} {T}": 5.8242,
    f"05c {L} {T}": 5.8242,
    f"06a {WONDER}": 5.8242,
    f"06b {WONDER}": 5.8242,
    f"06c --unit Geography {T}": 5.8242,
    f"06e --unit 地区 {T} --encoding gbk": 5.8242,
    f"07a --unit 地区 {T}": 5.8242,
    "07b --unit region --time periodo --outcome sales --treated u00 --start 2018T1": 5.1117,
    f"07d --unit region {T}": 993.764,
    f"07e {L} {T} --missing drop --na-values Suppressed": 5.9525,
    f"08a {L} --adoption first_treat": 5.6027,
    f"08b {L} --treatment treat --start 2015": 5.1161,
    f"08d {L} --treatment law --last 2016": 5.6119,
    f"08e {L} --treatment law": 5.8242,
    "09a --unit state county --time year --outcome sales --treated 'Eastland, Lake' --start 2015": 5.8242,
    f"{REPEATED} --combine mean": 4.5918,
    f"10a {L} {T}": -0.48976,
    "12 --unit Area --time Year Month --outcome Rate --treated u00 --start 2021-05": 0.38884,
    "13a --unit store --time year --outcome y --treated s0 --start 2008 --where channel=Shop --combine sum": 41.97,
    "13b --unit store --treated N1 --start 2008 --where region=North region=East region=South": -3.4427,
    f"14a {SMALL} --start 2008": -1.01096,
    f"14c {SMALL} --start 2019m9": -1.01096,
}  # fmt: skip
CAUTIONED = {
    f"01a {JALISCO}": ("México", 43.7256),
    f"01c {L} --treated Aster --start 2015": ("--exclude Total", 5.0513),
    f"04a {L} {T}": ("separates thousands", None),
    f"04b {L} {T}": ("u02 in 2018", None),
    COUNTER: ("--exclude t", None),
    PARTIAL: ("--last 2024-07-15", None),
    f"08c {L} --treatment law": ("u20.*u29.*10 of the 12", 5.5432),
    f"{REPEATED} --combine sum": ("identical", None),
    f"{COUNTY} --combine sum": ("different places", None),
}
# What each refusal must say, and what it must not.
REFUSED = {
    "02a --unit region --treated u00 --start 9": ("with its year", "--"),
    f"06e --unit 地区 {T}": ("--encoding gbk reads '标题", "cp932"),
    f"07e {L} {T}": ("--na-values Suppressed.*--missing keep", "zero"),
    f"08d {L} --treatment law": ("--controls untreated.*--last 2016", "Add untreated"),
    REPEATED: ("identical.*--combine mean", "sum"),
    COUNTY: ("--unit state county", "sum"),
}
INPUTS = Path(__file__).parents[1] / "inputs" / "cases"


def arguments(line):
    case, *flags = shlex.split(line)
    return [str(*INPUTS.glob(f"{case}_*")), *flags]


@pytest.fixture
def estimate(capsys):
    def run(*words):
        assert main(["estimate", *map(str, words), "--json", "--no-interval"]) == 0
        record = json.loads(capsys.readouterr().out)
        about_the_fit = ("Poor fit", "Outside")
        return record, " ".join(x for x in record["cautions"] if not x.startswith(about_the_fit))

    return run


@pytest.mark.parametrize("line", RIGHT, ids=lambda line: line[:3])
def test_the_right_value_without_a_caution(estimate, line):
    record, cautions = estimate(*arguments(line))
    assert record["att"] == pytest.approx(RIGHT[line], rel=2e-4) and not cautions
    assert (record["percent"] is None) == line.startswith("03")


@pytest.mark.parametrize("line", CAUTIONED, ids=lambda line: line[:3])
def test_a_caution_names_the_fault(estimate, line):
    (record, cautions), (words, effect) = estimate(*arguments(line)), CAUTIONED[line]
    assert re.search(words, cautions)
    assert effect is None or record["att"] == pytest.approx(effect, rel=2e-4)


@pytest.mark.parametrize("line", REFUSED, ids=lambda line: line[:3])
def test_a_refusal_offers_only_what_is_right(capsys, line):
    assert main(["estimate", *arguments(line)]) == 2
    message, (said, unsaid) = capsys.readouterr().err, REFUSED[line]
    assert re.search(said, message) and unsaid not in message


@pytest.mark.parametrize("flag", ["unit region", "time year", "treated u00", "exclude u03 u04", "where group=2 group=1 group=0"])  # fmt: skip
def test_the_file_may_follow_a_list(estimate, flag):
    file, *flags = arguments(f"08b {L} {'--start 2015' if 'treated' in flag else T}")
    flag = f"--{flag}".split()
    if flag[0] == "--where":
        flag[1:] = [f"group={group}" for group in pd.read_csv(file)["group"].unique()]
    assert estimate(*flags, *flag, file) == estimate(file, *flags, *flag)


def test_the_file_may_follow_a_list_of_numbers(capsys, tmp_path):
    file, *flags = arguments(f"08b {L} --out {tmp_path.as_posix()}")
    assert main(["plan", *flags, "--duration", "2", "50", file]) == 2
    assert "A test of 50 periods" in capsys.readouterr().err


@pytest.fixture
def settings(tmp_path):
    names = {"u00": "Store", "u01": "Store #12", "u02": "NULL", "u03": "Utah"}
    table = pd.read_csv(arguments("08b")[0]).replace({"region": names})
    table.to_csv(tmp_path / "a.csv", index=False)

    def write(lines):
        head = "data: a.csv\nunit: region # names\ntime: year\noutcome: sales\nstart: 2015 #law\n"
        (tmp_path / "a.yaml").write_text(head + lines)
        return str(tmp_path / "a.yaml")

    return write


@pytest.mark.parametrize(
    "lines",
    ["treated: Store #12", "treated: Store #12  # the pilot", "treated: Utah\nexclude:\n- Store #12", "treated: !Kung"],
)  # fmt: skip
def test_a_name_that_yaml_would_cut_is_refused(settings, capsys, lines):
    assert main(["estimate", settings(lines)]) == 2
    assert "in quotes" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("lines", "treated", "left_out"),
    [
        ("treated: 'Store #12'", "Store #12", ""),
        ("treated: Store #13 was not", "Store", ""),
        ("treated: Store\nexclude: [NULL, Utah]", "Store", "NULL Utah"),
        ("treated: Store\nexclude: NULL", "Store", "NULL"),
        ("treated: Store\nexclude: null\ndonors: ~\nfirst: NULL", "Store", ""),
    ],
)
def test_names_and_comments_in_settings(settings, estimate, lines, treated, left_out):
    record, _ = estimate(settings(lines))
    assert record["settings"]["treated"] == [treated]
    assert sorted({"NULL", "Utah"} - record["weights"].keys()) == left_out.split()


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
@pytest.mark.parametrize(
    ("command", "line", "limit"),
    [
        ("estimate", "14b --unit unit --time t --outcome y --treated u0000 --start 31", "XFD1048576.*limit"),
        ("estimate", f"08b {L} --treatment treat --start 2015 --draws 1000000000", "limit of 1,000,000"),
        ("estimate", f"08b {L} {T} --washout {10**30}", "leaves no treated period"),
        ("plan", f"08b {L} --duration 1000000000 --out out", "at most --duration 2"),
    ],
)  # fmt: skip
def test_a_limit_is_stated_within_a_cap_on_memory_and_time(tmp_path, command, line, limit):
    capped = "import resource, runpy; resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31)); runpy.run_module('donorpool', run_name='__main__')"
    words = [sys.executable, "-c", capped, command, *arguments(line)]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2 and re.search(limit, done.stderr)


def test_no_remedy_is_offered_that_then_fails(public, capsys):
    flags = "--unit district_final --time cycle --outcome general_sharetotal_A_all --treatment cand_A_all"
    assert main(["estimate", str(public("gs2020")), *flags.split()]) == 2
    assert re.findall(r"--\S+ \w+", capsys.readouterr().err) == ["--missing keep", "--missing zero"]
