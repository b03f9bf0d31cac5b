"""The `donorpool` command."""

from __future__ import annotations

import argparse
import gc
import os
import sys
import textwrap
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

from . import __version__
from .display import Summary
from .errors import DataUnavailableError, DonorpoolWarning
from .options import GROUPS, PLANNING, Declared, Options, as_flags, flag, read_settings
from .report import Analysis, Settings
from .report.checklist import tally
from .report.wording import PLAIN_NAMES

FAILED, BAD_INPUT, DATA_UNAVAILABLE, INTERRUPTED, PIPE_CLOSED = 1, 2, 3, 130, 141
_SIMULATION = {
    "replications": (int, "replications per cell, in place of each paper's count"),
    "seed": (int, "the seed of the simulations (default 0)"),
    "workers": (int, "processes to use (default: every core)"),
    "scheduler": (str, "the address of a Dask scheduler"),
}
_COARSE_FIT = (
    "Caution: The pre-treatment RMSE is larger than the estimate. donorpool analyze backtests "
    "other estimators, which may fit better."
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See {self.prog} --help.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="donorpool",
        description="Synthetic-control estimation and inference.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"donorpool {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Any) -> argparse.ArgumentParser:
        added = commands.add_parser(
            run.__name__.strip("_"), help=run.__doc__, description=run.__doc__, allow_abbrev=False
        )
        added.set_defaults(run=run)
        return added

    estimate, analyze, plan, reproduce = map(command, (_estimate, _analyze, _plan, _reproduce))
    estimate.usage = "%(prog)s FILE [options]"
    analyze.usage = "%(prog)s FILE --out DIR [options]"
    for sub in (estimate, analyze):
        sub.add_argument(
            "data", nargs="?", metavar="FILE", help="the data, or a YAML file of settings"
        )
        sub.add_argument(
            "--settings", type=Path, metavar="YAML", help="settings; flags override them"
        )
        _add_flags(sub, Options.declared(*GROUPS))
    plan.usage = "%(prog)s FILE --out DIR [options]"
    plan.add_argument("data", nargs="?", metavar="FILE", help="a history with no treatment")
    _add_flags(plan, PLANNING)
    estimate.add_argument("--json", action="store_true", help="print JSON, as in summary.json")
    estimate.add_argument(
        "--no-interval", action="store_true", help="skip the refits for inference"
    )
    reproduce.add_argument(
        "notebooks", nargs="*", metavar="NOTEBOOK", help="names or numbers (default: all)"
    )
    reproduce.add_argument("--quick", action="store_true", help="use few replications")
    reproduce.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="set a notebook parameter"
    )
    for name, (kind, text) in _SIMULATION.items():
        reproduce.add_argument(f"--{name}", type=kind, help=text)
    for sub in (analyze, plan, reproduce):
        sub.add_argument("--out", type=Path, required=True, metavar="DIR", help="the output folder")
        sub.add_argument(
            "--force", action="store_true", help="overwrite files that you wrote or edited"
        )
    return parser


def _add_flags(parser: argparse.ArgumentParser, options: Mapping[str, Declared]) -> None:
    groups = {title: parser.add_argument_group(title) for title in GROUPS}
    for name, option in options.items():
        how: dict[str, Any] = {"metavar": option.shown, "type": option.kind}
        text = option.described + (f" (default {option.default})" if option.default else "")
        if option.kind is bool:
            how = {"action": argparse.BooleanOptionalAction}
        elif option.many:  # text, since FILE may follow. A second --time replaces the first.
            how |= {"action": "store" if option.parts else "extend", "nargs": "+", "type": str}
        groups[option.group].add_argument(flag(name), help=text.replace("%", "%%"), **how)


def _given(args: argparse.Namespace, options: Mapping[str, Declared]) -> dict[str, Any]:
    """The flags that were given. A FILE that follows a list was parsed as one of its items."""
    flags = {name: value for name in ("data", *options) if (value := vars(args)[name]) is not None}
    lists = {name: items for name, items in flags.items() if isinstance(items, list)}
    files = [(name, x) for name in lists for x in lists[name][1:] if os.path.isfile(x)]
    if "data" not in flags and len(files) == 1:
        ((name, flags["data"]),) = files
        lists[name].remove(flags["data"])
    return flags | {name: options[name].checked(name, items) for name, items in lists.items()}


def _settings(args: argparse.Namespace) -> Settings:
    flags = _given(args, Options.declared())
    file = args.settings
    if file is None and str(flags.get("data")).lower().endswith((".yaml", ".yml")):
        file = Path(flags.pop("data"))
    if file:
        flags = read_settings(file) | flags
    if "data" not in flags:
        raise ValueError('Name a data FILE that exists, or give it as "data:" in the settings.')
    return Settings(**flags)


def _estimate(args: argparse.Namespace) -> None:
    """Print the estimated effect."""
    if args.no_interval and args.alternative:
        raise ValueError("--alternative has no effect with --no-interval. Leave one of them out.")
    analysis = Analysis(_settings(args), with_interval=not args.no_interval, flags=True)
    if args.json:
        print(analysis.json(), end="")
        return
    _lead(analysis)
    if analysis.verdict != "negligible" and analysis.fit.pre_mspe > analysis.fit.att**2:
        _print([_COARSE_FIT])
    fit = analysis.fit.summary()
    table = analysis.cohorts() if analysis.panel.staggered else fit.table
    print(Summary(fit.title, fit.facts, table), end="\n\n")
    if analysis.settings.by_unit:
        table = analysis.unit_effects().rename(columns=PLAIN_NAMES)
        print(Summary("Each treated unit alone against the donors", table=table), end="\n\n")
    _print(map(analysis.worded, (*analysis.judgement(), *analysis.panel.notes)))


def _lead(analysis: Analysis) -> None:
    cautions = ("Caution: " + caution for caution in analysis.cautions())
    _print(map(analysis.worded, (*analysis.opening(), *cautions)))


def _print(paragraphs: Iterable[str]) -> None:
    for paragraph in paragraphs:
        print(textwrap.fill(paragraph, 100, break_on_hyphens=False), end="\n\n")


def _analyze(args: argparse.Namespace) -> None:
    """Write a full report on your own data."""
    from .running.analyze import analyze

    analysis = analyze(_settings(args), args.out, args.force)
    _lead(analysis)
    checks = analysis.checks()
    failed = [f"Failed: {x.question} " + x.evidence for x in checks if x.status == "failed"]
    _print(map(analysis.worded, (tally(checks), *failed, *analysis.panel.notes)))
    print(f"The report is {args.out / 'report.html'}")


def _plan(args: argparse.Namespace) -> None:
    """Choose the units and the length of a test before running it."""
    from .running.analyze import plan_report

    given = _given(args, PLANNING)
    if "data" not in given:
        raise ValueError("Name a data FILE that exists.")
    report = plan_report(given, args.out, args.force)
    _print((*report.headline(), *report.notes()))
    print(f"The report is {args.out / 'report.html'}")


def _reproduce(args: argparse.Namespace) -> None:
    """Run the papers' notebooks."""
    from .running.reproduce import QUICK_REPLICATIONS, reproduce

    options = {"replications": QUICK_REPLICATIONS} if args.quick else {}
    options |= {
        name: getattr(args, name) for name in _SIMULATION if getattr(args, name) is not None
    }
    reproduce(args.notebooks, args.out, options, args.set, args.force)


def _message(error: Exception, args: argparse.Namespace) -> str:
    """An error's text, naming flags if the command has them. `reproduce` has --set NAME=VALUE."""
    return as_flags(str(error), vars(args)) if "data" in args else str(error)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    if hasattr(sys.stdout, "reconfigure"):  # a console that lacks a character must not crash us
        sys.stdout.reconfigure(errors="backslashreplace")
    args, usual = argparse.Namespace(), gc.get_threshold()
    gc.set_threshold(50_000)  # at Python's usual pace, collecting takes a fifth of a report's time
    try:
        args = _parser().parse_args(argv)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DonorpoolWarning)  # each is also a printed note
            args.run(args)
        sys.stdout.flush()
    except BrokenPipeError:  # as with `| head`. Python flushes again on exit, so give it a sink.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except KeyboardInterrupt:
        print("donorpool: interrupted. Earlier outputs are untouched.", file=sys.stderr)
        return INTERRUPTED
    except MemoryError:
        print("donorpool: out of memory. Use fewer units, periods or --draws.", file=sys.stderr)
        return FAILED
    except (ValueError, OSError, RuntimeError) as error:
        print(f"donorpool: {_message(error, args)}", file=sys.stderr)
        if isinstance(error, RuntimeError):
            return DATA_UNAVAILABLE if isinstance(error, DataUnavailableError) else FAILED
        return BAD_INPUT
    finally:
        gc.set_threshold(*usual)
        if argv is None:  # the process is about to end, and a last collection takes a second
            gc.freeze()
    return 0
