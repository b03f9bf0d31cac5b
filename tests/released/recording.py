"""Record a release, so that later commits can be held to it.

In a clone of the released commit, after `make setup`, run

    .venv/bin/python PATH/TO/THIS/FILE NEW_FOLDER

with a new folder beside this file, named for the commit. `test_released.py` says what it holds.
"""

import ast
import contextlib
import inspect
import io
import json
import pydoc
import re
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import donorpool as dp
from donorpool.cli import main
from donorpool.solvers.jit import compiled

SMOKING = "data/prop99.csv --unit state --time year --outcome cigsale"
SIMULATION = {"replications": 10, "workers": 1}
PANELS = """
smoking, castle = dp.datasets.prop99(), dp.datasets.castle()
cohort = castle.cohorts()[2007]
shop = dp.read_panel(dp.datasets.showroom(), "city", "week", "sales", "Showroom city", 91)
short = shop.lasting(6)
"""
# Each gives an Inference, a table or a number. Procedures are named, since a default may change.
CALLS = [
    *(
        f"dp.infer(dp.{method}(smoking), procedure='{procedure}')"
        for method in ("sdid", "did", "sc", "msc", "augmented", "blend")
        for procedure in ("placebo_t", "published", "placebo", "placebo_se")
    ),
    *(
        f"dp.infer(dp.{method}({panel}), procedure='{procedure}', draws=30)"
        for method in ("sdid", "did")
        for panel in ("castle", "cohort")
        for procedure in ("placebo_t", "published", "placebo_se", "jackknife", "bootstrap")
    ),
    *(
        f"dp.infer(dp.{method}(short), 0.9, procedure='{procedure}')"
        for method in ("sc", "msc", "ols")
        for procedure in ("placebo_t", "published", "conformal", "end_of_sample", "rolling")
    ),
    *(
        f"dp.sdid(smoking, unit_weights='{scheme}', time_weights='{scheme}').att"
        for scheme in ("plain", "intercept", "ridge", "ridge_intercept", "kernel", "nearest")
    ),
    *(
        f"dp.sdid(smoking, covariates='retprice', adjust='{adjust}').att"
        for adjust in ("regression", "projected", "optimized")
    ),
    *(
        f"dp.standard_error(dp.sdid(cohort), '{method}')"
        for method in ("hc3", "block_jackknife", "jackknife")
    ),
    "dp.infer(dp.sc(smoking), procedure='placebo', alternative='less')",
    "dp.adh(smoking, dp.datasets.PROP99_PREDICTORS, v='regression').att",
    "dp.backdate(dp.sdid(smoking), 1980).att",
    "dp.backtest(smoking, ['sdid', 'sc'], procedure='placebo_t')",
    "dp.backtest(cohort, ['did'], procedure='jackknife', dates=2)",
    "dp.conley_taber(smoking, 0.9)",
    "dp.familywise(dp.placebo(dp.sc(smoking)))",
    "dp.leave_one_out(dp.sc(smoking))",
    "dp.placebo(dp.sc(smoking), 't', level=0.9).pointwise()",
    "dp.placebo(dp.sc(smoking), level=0.9).confidence_set('linear').to_frame()",
    "dp.spillover(smoking, ['Nevada']).intervals(0.9)",
    "dp.subsample(dp.msc(shop), 'auto', 500, method='block')",
]


def streams():
    """NumPy may change its random streams, and then no simulated result can be compared."""
    rng = np.random.default_rng(0)
    draws = rng.normal(size=9), rng.poisson(1, 9), rng.integers(9, size=9), rng.permutation(9)
    return round(float(np.prod(1 + np.arange(36) * np.concatenate(draws) / 99)), 9)


def sizes(table):
    """The sum of the finite absolute values in each column of numbers."""
    numbers = table.select_dtypes("number").to_numpy(dtype=float)
    return np.abs(np.where(np.isfinite(numbers), numbers, 0)).sum(axis=0).tolist()


def results(calls):
    """The numbers that each call gives."""
    names, found = {"dp": dp}, {}
    exec(PANELS, names)
    for call in calls:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dp.DonorpoolWarning)
            result = eval(call, names)
        if isinstance(result, dp.Inference):
            periods = [] if result.by_period is None else sizes(result.by_period)
            found[call] = [result.estimate, *result.interval, result.p_value, *periods]
        else:
            found[call] = sizes(result) if isinstance(result, pd.DataFrame) else [result]
    return found


def code_cells(notebook):
    """The source of each code cell. The first holds the parameters."""
    cells = json.loads(notebook.read_text("utf-8"))["cells"]
    return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]


def run(cells):
    """Run a notebook's code in the working folder, and give the `sizes` of each CSV it saves."""
    parameters, *rest = cells
    before, names = set(Path().rglob("*.csv")), {}
    exec(parameters, names)
    names |= SIMULATION if "replications" in names else {}
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(), compiled():
        warnings.simplefilter("ignore")
        for cell in rest:
            exec(cell, names)
    saved = sorted(set(Path().rglob("*.csv")) - before)
    return {file.as_posix(): sizes(pd.read_csv(file)) for file in saved}


def names_used(source):
    """The full name of everything that the code imports from donorpool, or takes from a module."""
    nodes, imported = list(ast.walk(ast.parse(source))), {}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("donorpool"):
            imported |= {x.asname or x.name: f"{node.module}.{x.name}" for x in node.names}
    used = set(imported.values())
    for node in nodes:
        owner = getattr(getattr(node, "value", None), "id", None)
        if isinstance(node, ast.Attribute) and owner in imported:
            used.add(f"{imported[owner]}.{node.attr}")
    return used


def arguments(item):
    """A function's arguments, a star marking those given only by keyword."""
    if not callable(item) or (inspect.isclass(item) and item.__name__ in dp.__all__):
        return ""  # results and errors are never built by their users
    return " ".join(
        "*" * (each.kind is each.KEYWORD_ONLY) + name
        for name, each in inspect.signature(item).parameters.items()
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    )


def flags(command):
    """The flags in a command's help."""
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([command, "--help"])
    return set(re.findall(r"(?:^  |, )(--[\w-]+)", text.getvalue(), re.M))


def interface(notebooks, examples):
    """The public names with their methods, the notebooks' parameters, and the flags."""
    names = {f"donorpool.{name}" for name in dp.__all__}
    names |= {f"donorpool.datasets.{name}" for name in dp.datasets.__all__}
    for source in [*map("\n".join, notebooks.values()), *examples]:
        names |= names_used(source)
    for name in list(names):
        if inspect.isclass(owner := pydoc.locate(name)) and not issubclass(owner, Exception):
            members = inspect.getmembers(owner, lambda x: callable(x) or isinstance(x, property))
            names |= {f"{name}.{x}" for x, _ in members if x[0] != "_" and not hasattr(tuple, x)}
    commands = ("estimate", "analyze", "plan", "reproduce")
    return {
        "names": {name: arguments(pydoc.locate(name)) for name in sorted(names)},
        "notebooks": {
            name: " ".join(line.targets[0].id for line in ast.parse(cells[0]).body)
            for name, cells in notebooks.items()
        },
        "flags": {command: " ".join(sorted(flags(command))) for command in commands},
    }


def stored_files(folder, settings):
    """What a user keeps: settings, a plan, their summaries, and the generated notebooks."""
    Path("settings.yaml").write_text(settings, "utf-8")
    main(["analyze", "settings.yaml", "--out", "."])
    main(f"plan {SMOKING} --last 1985 --size 2 --duration 2 --out . --force".split())
    for name in ("settings.yaml", "summary.json", "plan.yaml"):
        shutil.copy(name, folder)
    for name in ("analysis.ipynb", "plan.ipynb"):
        notebook = json.loads(Path(name).read_text("utf-8"))
        for cell in notebook["cells"]:
            cell |= {"outputs": [], "execution_count": None} if "outputs" in cell else {}
        save(folder / name, notebook)
    with open(folder / "plan.json", "w") as file, contextlib.redirect_stdout(file):
        main(["estimate", "plan.yaml", "--json"])


def save(file, content):
    """Write JSON with a line for each entry, so that a change to it can be read."""
    text = json.dumps(content, indent=1, ensure_ascii=False)
    numbers = re.compile(r"\[[\s\d.,e+\-InfityNa]*\]")
    file.write_text(numbers.sub(lambda m: " ".join(m[0].split()), text) + "\n", "utf-8")


def record(folder):
    """Fill `folder` from the checkout in the working folder."""
    notebooks = {file.stem: code_cells(file) for file in sorted(Path("notebooks").glob("*.ipynb"))}
    pages = [Path("README.md"), *sorted(Path("docs").glob("*.md"))]
    manual = "".join(page.read_text("utf-8") for page in pages)
    blocks = re.findall(r"```(?:python|console)\n.*?```", manual, re.S)
    folder.mkdir()
    heading = f"# The examples in the manual of commit {folder.name}"
    (folder / "examples.md").write_text("\n\n".join([heading, *blocks]) + "\n", "utf-8")
    examples = re.findall(r"```python\n(.*?)```", manual, re.S)
    save(folder / "interface.json", interface(notebooks, examples))
    save(folder / "notebooks.json", notebooks)
    data = Path("data").resolve()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copytree(data, "data")
        _, *rest = notebooks  # the overview only collects the results of the rest
        saved = {name: run(notebooks[name]) for name in rest}
        save(folder / "results.json", {"streams": streams(), "calls": results(CALLS)} | saved)
        shutil.rmtree("figures")
        stored_files(folder, re.search(r"```yaml\n(.*?)```", manual, re.S)[1])


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
