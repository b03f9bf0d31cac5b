import contextlib
import hashlib
import json
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest

import donorpool as dp
from donorpool import resources
from donorpool.cli import main
from donorpool.report import Settings
from donorpool.running import notebook as notebooks
from simulated import long, make_panel

PROP99 = [
    str(dp.datasets.path("prop99")),
    "--unit",
    "state",
    "--time",
    "year",
    "--outcome",
    "cigsale",
    "--treated",
    "California",
    "--start",
    "1989",
]
NAMES = ["<b>A&B</b>", "=1+1", "50%_x", "$a$", "NO", "06"]


@pytest.fixture
def here(tmp_path, monkeypatch):
    """A folder holding a simulated panel with awkward names, and settings for it."""
    monkeypatch.chdir(tmp_path)
    frame = long(make_panel(n_units=9, effect=2)).replace(
        {"unit": {f"u{i:02}": name for i, name in enumerate(NAMES)}}
    )
    frame.to_csv("sales.csv", index=False)
    Path("run.yaml").write_text(
        'data: sales.csv\nunit: unit\ntime: time\noutcome: y\ntreated: "<b>A&B</b>"\n'
        'start: 30\nexclude: [NO, 06]\nexposed: ["=1+1"]\nlevel: 9e-1\n'
    )
    return tmp_path


def test_estimate(capsys):
    assert main(["estimate", *PROP99, "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert (record["format"], record["att"], record["cumulative"]) == pytest.approx(
        (1, -15.6054, -15.6054 * 12), abs=1e-3
    )
    assert record["percent"] == pytest.approx(100 * -15.6054 / (60.35 + 15.6054), abs=1e-3)
    assert record["input"]["sha256"] == hashlib.sha256(Path(PROP99[0]).read_bytes()).hexdigest()
    assert main(["estimate", *PROP99, "--method", "sc"]) == 0
    assert capsys.readouterr().out.startswith(
        "A decrease. From 1989 on, cigsale in California was an estimated 19.5 lower"
    )


@pytest.mark.parametrize(
    ("method", "start", "cautioned"), [("did", 1989, False), ("sdid", 1983, True)]
)
def test_estimate_says_when_the_fit_is_coarser_than_the_estimate(capsys, method, start, cautioned):
    last = "2000" if start == 1989 else "1988"
    assert (
        main(["estimate", *PROP99, "--method", method, "--start", str(start), "--last", last]) == 0
    )
    assert ("RMSE is larger than the estimate" in capsys.readouterr().out) == cautioned


def test_a_closed_pipe_is_not_reported_as_bad_input():
    line = [sys.executable, "-m", "donorpool", "estimate", *PROP99, "--method", "did"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        run.stdout.close()
        assert (run.stderr.read(), run.wait()) == (b"", 141)


def test_yaml_values_stay_as_typed_and_flags_win(here, capsys):
    assert main(["estimate", "run.yaml", "--method", "did", "--json"]) == 0
    settings = json.loads(capsys.readouterr().out)["settings"]
    assert (settings["exclude"], settings["level"], settings["method"]) == (
        ["NO", "06"],
        0.9,
        "did",
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*PROP99, "--exclude", "Utha"], "Did you mean 'Utah'"),
        ([*PROP99, "--exposed", "Nevda"], "Did you mean 'Nevada'"),
        ([*PROP99, "--start", "2050"], "2050"),
        ([*PROP99, "--method", "ols"], "Use sc"),
        ([*PROP99, "--method", "best"], "Use one of 'sdid'"),
        ([*PROP99, "--level", "95"], "between 0 and 1"),
        ([*PROP99, "--procedure", "jackknife"], "several treated units"),
        ([*PROP99, "--intercept"], "--intercept has no effect with --method sdid"),
        ([*PROP99, "--predictors", "beer"], "use --method adh"),
        ([*PROP99, "--adjust", "projected"], "without --covariates"),
        ([*PROP99, "--method", "adh"], "--predictors income beer:1984:1988"),
        ([*PROP99, "--method", "adh", "--predictors", "beer:1:2:3"], "not a predictor"),
        ([*PROP99, "--by-unit"], "--by-unit has no effect"),
        ([*PROP99, "--colour", "red"], "unrecognized"),
        (["absent.csv", *PROP99[1:]], "absent.csv"),
        (["absent.yaml"], "absent.yaml"),
        (["typo.yaml"], "line 2: there is no setting 'outcom'. Did you mean 'outcome'"),
        (["future.yaml"], "Upgrade"),
        ([], "Name a data FILE"),
    ],
)
def test_bad_input_is_one_message_before_anything_is_written(here, capsys, arguments, message):
    Path("typo.yaml").write_text("unit: state\noutcom: y\n")
    Path("future.yaml").write_text("format: 2\n")
    assert main(["analyze", *arguments, "--out", "out"]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1
    assert not Path("out").exists()


def test_analyze(here, capsys):
    assert main(["analyze", "run.yaml", "--out", "out"]) == 0
    page, record = (
        Path("out/report.html").read_text(),
        json.loads(Path("out/summary.json").read_text()),
    )
    assert record["att"] == pytest.approx(
        dp.sdid(dp.read_panel("sales.csv", "unit", "time", "y", NAMES[0], 30, ["NO", "06"])).att
    )
    assert "&lt;b&gt;A&amp;B&lt;/b&gt;" in page
    assert not re.search(
        r'<b>|<script|<link|https?://|src="(?!data:)|import donorpool|does not apply', page
    )
    assert "'=1+1" in pd.read_csv("out/tables/weights.csv")["unit"].tolist()
    assert not re.search("pre_rmse|p_value|exposed=|side result failed", page)
    order = ["minimum detectable effect is", "Checks:", "<img", "Contents", "Methods, to paste"]
    assert sorted(order, key=page.index) == order
    assert set(re.findall('href="#(.*?)"', page)) == set(re.findall('<h2 id="(.*?)"', page))
    notebook = nbformat.read("out/analysis.ipynb", 4)
    nbformat.validate(notebook)
    assert notebooks.defaults(notebook)["data"] == "../sales.csv"
    assert str(here) not in page + nbformat.writes(notebook)

    with contextlib.chdir("out"):  # the saved notebook makes the analysis that it shows
        variables = {}
        exec("\n".join(cell.source for cell in notebook.cells[1:3]), variables)
        assert json.loads(variables["analysis"].json())["interval"] == record["interval"]

    Path("out/analysis.ipynb").write_text("my edits")
    assert main(["analyze", "run.yaml", "--out", "out"]) == 2
    assert "analysis.ipynb" in capsys.readouterr().err
    assert Path("out/analysis.ipynb").read_text() == "my edits"

    Path("out/tables/mine.csv").write_text("my table")
    castle = [
        str(dp.datasets.path("castle")),
        "--unit",
        "state",
        "--time",
        "year",
        "--outcome",
        "l_homicide",
        "--treatment",
        "post",
    ]
    assert main(["analyze", *castle, "--out", "out", "--force"]) == 0
    assert "In-space placebos<" not in Path("out/report.html").read_text()
    assert Path("out/tables/cohorts.csv").exists()
    assert Path("out/tables/mine.csv").exists()
    assert not Path("out/tables/spillovers.csv").exists()


def test_the_notebook_offers_every_setting():
    parameters = notebooks.defaults(notebooks.load("10_your_data"))
    assert set(parameters) == {field.name for field in fields(Settings)} | {"output_dir"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["03", "--set", "levle=0.9"], "Did you mean 'level'"),
        (["06", "--set", "own_lag=no"], "like its default"),
        (["42"], "no notebook"),
        (["--workers", "0"], "workers=0"),
    ],
)
def test_reproduce_checks_first(here, capsys, arguments, message):
    assert main(["reproduce", *arguments, "--out", "out"]) == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()


def test_a_failed_notebook_leaves_the_last_good_outputs(here, monkeypatch, capsys):
    source = notebooks.load("00_overview")
    source.cells = [cell for cell in source.cells if cell.metadata.get("tags")]
    source.cells[0].source = "divisor = 1"
    code = "from donorpool_papers.exhibits import Exhibits\n"
    code += "Exhibits('figures').write('x.txt', str(divisor))\n1 / divisor"
    source.cells.append(nbformat.v4.new_code_cell(code))
    (here / "toy").mkdir()
    nbformat.write(source, here / "toy" / "00_toy.ipynb")
    shutil.copy(resources.NOTEBOOKS / "02_basque.ipynb", here / "toy")
    monkeypatch.setattr(resources, "NOTEBOOKS", here / "toy")
    monkeypatch.setenv("DONORPOOL_DATA", "nowhere")
    monkeypatch.setenv("DONORPOOL_CACHE", "nowhere")
    assert main(["reproduce", "--out", "run {1}"]) == 3
    assert "02_basque was NOT rebuilt" in capsys.readouterr().err
    good = Path("run {1}/notebooks/executed/00_toy.ipynb").read_text()
    assert main(["reproduce", "toy", "--out", "run {1}", "--set", "divisor=0"]) == 1
    assert "ZeroDivisionError" in capsys.readouterr().err
    assert Path("run {1}/figures/x.txt").read_text() == "1"
    assert Path("run {1}/notebooks/executed/00_toy.ipynb").read_text() == good
    assert Path("run {1}/build/failed/00_toy.ipynb").exists()


def test_estimate_does_not_pass_over_exposed_donors(capsys, prop99):
    assert main(["estimate", *PROP99, "--exposed", "Nevada", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["att_with_spillovers"] == pytest.approx(dp.spillover(prop99, "Nevada").att)
    assert "ignores spillovers to Nevada" in record["notes"][0]


@pytest.mark.parametrize(
    ("flags", "estimator"),
    [
        ("--method sc --intercept", lambda panel: dp.sc(panel, intercept=True)),
        ("--method augmented --intercept", lambda panel: dp.augmented(panel, intercept=True)),
        (
            "--method msc --trend --covariates retprice",
            lambda panel: dp.msc(panel, trend=True, covariates="retprice"),
        ),
        (
            "--covariates retprice --adjust projected",
            lambda panel: dp.sdid(panel, covariates="retprice", adjust="projected"),
        ),
        (
            "--method adh --predictors retprice beer:1984:1988 cigsale:1975 --fit-window 1975 1988",
            lambda panel: dp.adh(
                panel,
                [("retprice", 1970, 1988), ("beer", 1984, 1988), ("cigsale", 1975, 1975)],
                (1975, 1988),
            ),
        ),
    ],
)
def test_flags_reach_the_estimators_options(capsys, prop99, flags, estimator):
    assert main(["estimate", *PROP99, *flags.split(), "--no-interval", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["att"] == pytest.approx(estimator(prop99).att)


@pytest.mark.filterwarnings("ignore::donorpool.InferenceWarning")
@pytest.mark.parametrize("procedure", ["subsample", "end_of_sample"])
def test_flags_reach_the_papers_tests(here, capsys, procedure):
    panel = make_panel(n_units=5, n_pre=60, n_post=15, effect=0.3)
    long(panel).to_csv("y.csv", index=False)
    line = "--unit unit --outcome y --treated u00 --start 60 --method msc --alternative greater"
    line += f" --json --procedure {procedure} --time time y.csv"  # the file may come last
    assert main(["estimate", *line.split()]) == 0
    expected = getattr(dp, procedure)(dp.msc(panel), alternative="greater")
    record = json.loads(capsys.readouterr().out)
    assert record["p_value"] == pytest.approx(expected.p_value)
    assert record["interval"] == [pytest.approx(expected.interval[0]), None]


def test_shaping_flags_reach_the_reader_and_are_recorded(capsys):
    flags = "--log --per retprice --washout 2 --first 1975 --last 1998 --donors Utah Ohio Iowa"
    flags += " --method adh --predictors cigsale:1988 --no-interval --json"
    assert main(["estimate", *PROP99, *flags.split()]) == 0
    record = json.loads(capsys.readouterr().out)
    table = pd.read_csv(PROP99[0]).query("1975 <= year <= 1998 and year not in (1989, 1990)")
    table = table[table["state"].isin(["California", "Utah", "Ohio", "Iowa"])]
    table["y"] = np.log(table["cigsale"] / table["retprice"])
    table["t"] = table["year"].rank(method="dense")
    panel = dp.read_panel(table, "state", "t", "y", "California", 15)
    assert record["att"] == pytest.approx(dp.adh(panel, [("y", 14, 14)]).att)
    assert re.search("window.*donors.*washout.*Divided.*logarithm", " ".join(record["notes"]))


def test_a_name_in_the_file_is_not_taken_for_a_setting(here, capsys):
    frame = long(make_panel()).replace({"u03": "level=3"})
    frame.drop(index=3 * 36 + 5).to_csv("y.csv", index=False)
    line = "estimate y.csv --unit unit --time time --outcome y --treated u00 --start 30"
    assert main(line.split()) == 2
    assert re.search("level=3 .*--missing drop", capsys.readouterr().err)
    assert main([*line.split(), "--missing", "drop", "--json"]) == 0
    assert "level=3" in json.loads(capsys.readouterr().out)["notes"][0]


def test_estimate_imports_no_drawing_or_notebook_package():
    code = (
        f"import sys; from donorpool.cli import main; main({['estimate', *PROP99]!r});"
        "sys.exit(' '.join({'matplotlib', 'IPython', 'cvxpy', 'nbformat'} & set(sys.modules)) or 0)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")


def test_the_command_leaves_a_terminal_ipython_as_it_was(tmp_path):
    long(make_panel(n_units=6)).to_csv(tmp_path / "y.csv", index=False)
    script = """
import warnings
from donorpool.cli import main
from donorpool.exhibits import Exhibits
shown, formats = warnings.showwarning, get_ipython().display_formatter.active_types
Exhibits("figures")
flags = "--unit unit --time time --outcome y --treated u00 --start 30 --out report"
assert main(["analyze", "y.csv", *flags.split()]) == 0
assert warnings.showwarning is shown and get_ipython().display_formatter.active_types == formats
"""
    command = [sys.executable, "-m", "IPython", "--ipython-dir", tmp_path, "-c", script]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert "<table" in (tmp_path / "report" / "report.html").read_text("utf-8")


GERMANY = """--unit country --time year --outcome gdp --start 1990 --method adh --v validation
--predictors gdp:1981:1990 trade:1981:1990 infrate:1981:1990 industry:1981:1990 schooling:1980:1985
invest80:1980 --training gdp:1971:1980 trade:1971:1980 infrate:1971:1980 industry:1971:1980
schooling:1970:1975 invest70:1980 --fit-window 1981 1990 --allow-treated-periods"""


def test_german_reunification_gives_the_published_weights_and_rank(public, capsys):
    command = ["estimate", str(public("germany")), "--treated", "West Germany", *GERMANY.split()]
    assert main([*command, "--procedure", "published", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    weights = {unit: weight for unit, weight in found["weights"].items() if weight > 0.005}
    published = {"Austria": 0.42, "USA": 0.22, "Japan": 0.16, "Switzerland": 0.11}
    assert weights == pytest.approx(published | {"Netherlands": 0.09}, abs=0.01)
    assert "1 of 17" in found["inference"]
