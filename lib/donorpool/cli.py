"""The `donorpool` command."""

from __future__ import annotations

import argparse
import os
import sys
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, NoReturn

from . import __version__
from .diagnostics.checks import cautions
from .display import Summary
from .errors import DataUnavailableError, DonorpoolWarning
from .report import Analysis, Settings
from .report.settings import LISTS, NUMBERS, read_settings

FAILED, BAD_INPUT, DATA_UNAVAILABLE, INTERRUPTED, PIPE_CLOSED = 1, 2, 3, 130, 141
_SIMULATION = {
    "replications": (int, "replications per cell, in place of each paper's count"),
    "seed": (int, "the seed of the simulations (default 0)"),
    "workers": (int, "processes to use (default: every core)"),
    "scheduler": (str, "the address of a Dask scheduler"),
}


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

    estimate, analyze, reproduce = command(_estimate), command(_analyze), command(_reproduce)
    for sub in (estimate, analyze):
        sub.add_argument(
            "data", nargs="?", metavar="FILE", help="the data, or a YAML file of settings"
        )
        sub.add_argument(
            "--settings", type=Path, metavar="YAML", help="settings; flags override them"
        )
        for field in fields(Settings)[1:]:
            text = field.metadata["help"] + (
                f" (default {field.default})" if field.default is not None else ""
            )
            kind: Any = (
                {"action": "extend", "nargs": "+"}
                if field.name in LISTS
                else {"type": NUMBERS.get(field.name, str)}
            )
            sub.add_argument(f"--{field.name.replace('_', '-')}", help=text, **kind)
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
    for sub in (analyze, reproduce):
        sub.add_argument("--out", type=Path, required=True, metavar="DIR", help="the output folder")
        sub.add_argument(
            "--force", action="store_true", help="overwrite files that you wrote or edited"
        )
    return parser


def _settings(args: argparse.Namespace) -> Settings:
    flags = {f.name: getattr(args, f.name) for f in fields(Settings)}
    flags = {name: value for name, value in flags.items() if value is not None}
    file = args.settings
    if file is None and str(args.data).lower().endswith((".yaml", ".yml")):
        file = Path(flags.pop("data"))
    values = (read_settings(file) if file else {}) | flags
    if "data" not in values:
        raise ValueError('Name the data FILE, or give it as "data:" in the settings.')
    return Settings(**values)


def _estimate(args: argparse.Namespace) -> None:
    """Print the estimated effect."""
    analysis = Analysis(_settings(args), with_interval=not args.no_interval)
    if args.json:
        print(analysis.json(), end="")
        return
    fit = analysis.fit.summary()
    print(Summary(fit.title, fit.facts, fit.table), end="\n\n")
    _tell(analysis)


def _tell(analysis: Analysis) -> None:
    for paragraph in (*analysis.headline(), *analysis.panel.notes, *cautions(analysis.fit)):
        print(textwrap.fill(paragraph, 100), end="\n\n")


def _analyze(args: argparse.Namespace) -> None:
    """Write a full report on your own data."""
    from .running.analyze import analyze

    _tell(analyze(_settings(args), args.out, args.force))
    print(f"The report is {args.out / 'report.html'}")


def _reproduce(args: argparse.Namespace) -> None:
    """Run the papers' notebooks."""
    from .running.reproduce import QUICK_REPLICATIONS, reproduce

    options = {"replications": QUICK_REPLICATIONS} if args.quick else {}
    options |= {
        name: getattr(args, name) for name in _SIMULATION if getattr(args, name) is not None
    }
    reproduce(args.notebooks, args.out, options, args.set, args.force)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    if hasattr(sys.stdout, "reconfigure"):  # a console that lacks a character must not crash us
        sys.stdout.reconfigure(errors="backslashreplace")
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
    except (ValueError, OSError, RuntimeError) as error:
        print(f"donorpool: {error}", file=sys.stderr)
        if isinstance(error, RuntimeError):
            return DATA_UNAVAILABLE if isinstance(error, DataUnavailableError) else FAILED
        return BAD_INPUT
    return 0
