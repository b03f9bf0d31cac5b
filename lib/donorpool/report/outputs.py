"""Report: shows and saves the parts of 10_your_data, in words that its reader knows."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
from IPython.display import display

from ..display import Summary, evenly, fixed, html_text, number
from ..errors import muted, sentences
from ..estimators.adh import NestedFit
from ..estimators.staggered import StaggeredFit
from ..options import GROUPS, quoted, spelled
from ..plotting.charts import Chart
from ..plotting.cohorts import MOST_COHORTS, plot_cohorts, plot_event_study
from ..plotting.fits import plot_block_means, plot_filtered_placebos, plot_path, plot_without_donors
from ..saving import SKIPPED, Saver, csv_text, say
from . import procedures, wording
from .analysis import Analysis
from .campaign import campaign_words
from .checklist import tally
from .effects import TOTAL, has_total, running_effect
from .methods_paragraph import methods_paragraph
from .verdict import TITLES, verdict_words

LONG = 250  # more periods than this cannot be told apart in a figure
THIN = 0.05  # the event study is not drawn where under this share of the units are seen
GOOD_FIT = 5  # a placebo fits poorly if its pre-treatment MSPE is over this many times the real one
# The columns that are in the outcome's unit, and so share their decimals.
_EFFECTS = {"effect", "low", "high", "standard_error", "pre_rmse", "rmse", "bias", "own_rmse"}
_MARKS = {
    "failed": ("✗", "#a32100"),
    "cannot tell": ("?", "#7a5200"),
    "passed": ("✓", "#00633f"),
    "not run": ("–", "#595959"),
}


class Report:
    """Figures go to `folder/figures`, tables to `folder/tables`, and the summary to `folder`."""

    def __init__(self, analysis: Analysis, folder: str) -> None:
        self.analysis = analysis
        self._figures, self._tables = Saver(folder, "figures"), Saver(folder, "tables")
        Saver(folder).write("summary.json", analysis.json())

    def say(self, *paragraphs: str) -> None:
        """Show computed prose."""
        if paragraphs:
            say(*map(self.analysis.worded, paragraphs))

    @contextmanager
    def step(self) -> Iterator[None]:
        """Run a side step. If it does not apply, or fails, say so and go on."""
        try:
            yield
        except OSError:  # a full disk must not pass for a remark
            raise
        except Exception as error:
            words = self.analysis.worded(wording.failure(error))
            display(Summary(notes=(words,)), metadata={SKIPPED: words != wording.FAILED})

    def figure(self, name: str, chart: Chart, caption: str) -> None:
        """Save a chart as PNG and PDF, with a CSV of what it plots, and show it."""
        self._figures.figure(name, chart, caption)

    def table(
        self,
        name: str,
        table: pd.DataFrame,
        caption: str,
        most: int = 45,
        skip: int = 0,
        shown: pd.DataFrame | None = None,
    ) -> None:
        """Save a table as CSV and LaTeX, and show up to `most` rows after the first `skip`.

        Readers get `shown` in its place, if that is given.
        """
        plain = table if shown is None else shown
        plain = plain.assign(p_value=plain["p_value"].map(_p)) if "p_value" in plain else plain
        plain = evenly(plain, _EFFECTS).rename(columns=wording.PLAIN_NAMES)
        plain = plain.rename_axis([wording.PLAIN_NAMES.get(x, x) for x in plain.index.names])
        self._tables.table(name, table, caption, most, skip, plain)

    def lead(self) -> None:
        """Show the verdict, what the spend bought, and what the result rests on."""
        found = self.analysis
        title, words = TITLES[found.verdict], list(map(found.worded, verdict_words(found)))
        colour = _MARKS["cannot tell"][1] if found.verdict == "inconclusive" else "#005a8e"
        n_failed = sum(check.status == "failed" for check in found.checks())
        if n_failed and found.verdict != "inconclusive":
            title += f", but {'a check' if n_failed == 1 else f'{n_failed} checks'} failed"
        _show(
            f'<div style="border-left:5px solid {colour};background:#8881;padding:.5em 1em .1em">'
            f'<div style="font-size:1.6em;font-weight:650;color:{colour}">{title}</div>'
            + "".join(f'<p style="margin:.4em 0">{html_text(each)}</p>' for each in words)
            + "</div>",
            [title, *words],
        )
        cautions = ("Caution: " + x for x in (*found.panel.cautions, *found.inference_cautions))
        self.say(*campaign_words(found), *wording.scope_words(found), *cautions)

    def effect(self) -> None:
        """Show the effect in each form that has a meaning."""
        table, caption = self.analysis.effects(), "The effect, with the ends of its interval."
        if TOTAL in table.index:
            caption += " The sum has a meaning for an amount, and none for a rate."
        shown = evenly(table.T).T.rename_axis(self.analysis.panel.label)
        self.table("effect", table, caption, shown=shown)

    def picture(self) -> None:
        """Show the design if it is not one block, and then the event study or the two paths.

        Long paths are shown as block means.
        """
        fit = self.analysis.fit
        if not fit.panel.is_block:
            caption = "Who is treated when" + (
                "." if fit.panel.observed.all() else ", and which cells are missing."
            )
            self.figure("treatment", fit.panel.plot(kind="treatment"), caption)
        if fit.panel.staggered:
            return self._event_study()
        rule = "The dotted rule marks the start."
        rule += " Treated periods are shaded." if fit.panel.switches_off else ""
        caption = "What happened, and what would have happened without treatment"
        if len(fit.path) > LONG:
            size = _block_size(fit.panel.periods)
            words = f"{caption}, as means of {size} periods. {rule}"
            self.figure("counterfactual_means", plot_block_means(fit, size), words)
        else:
            self._paths(f"{caption}. {rule}")

    def _paths(self, caption: str) -> None:
        fit = self.analysis.fit
        if fit.panel.is_block and fit.lam is not None and np.ptp(fit.lam) > 0:
            caption += " The bars weight the periods that set the counterfactual's level."
            return self.figure("counterfactual", fit.plot("time_weights"), caption)
        self.figure("counterfactual", fit.plot(), caption)

    def _event_study(self) -> None:
        found, table = self.analysis, self.analysis.event_study()
        fewest = math.ceil(THIN * table["units"].max())
        fewest = max(fewest, 2) if table["units"].max() >= 4 else fewest
        shown = table[table["units"] >= fewest].reindex(columns=["effect", "low", "high", "units"])
        caption = "The event study: the effect by periods since each unit's start."
        if shown.index[0] < 0:
            caption += " Left of the dotted rule it is predicted out of sample, and should be zero."
        if len(shown) < len(table):
            caption += f" Periods with under {fewest} units are only in by_period.csv."
        chart = plot_event_study(shown, f"Effect on {found.panel.label}", found.settings.level)
        self.figure("effects", chart, caption)

    def cohorts(self) -> None:
        """Show each cohort's effect with its standard error, and its two paths."""
        fit, table = self.analysis.fit, self.analysis.cohorts()
        self.table("cohorts", table, "Each cohort, which is the units that share a start.")
        which = "each cohort"
        if len(table) > MOST_COHORTS:
            which = f"the {MOST_COHORTS} cohorts with the largest shares"
        caption = f"What happened in {which}, and what would have happened without treatment."
        self.figure("counterfactual", plot_cohorts(cast(StaggeredFit, fit), table), caption)

    def every_period(self) -> None:
        """Show the paths in full, if `picture` showed block means."""
        if len(self.analysis.fit.path) > LONG and not self.analysis.panel.staggered:
            self._paths("The outcome and its counterfactual in every period.")

    def checklist(self) -> None:
        """Show the checks, the failed ones first, and save them."""
        checks = sorted(self.analysis.checks(), key=lambda check: list(_MARKS).index(check.status))
        rows = [(c.question, c.status, self.analysis.worded(c.evidence)) for c in checks]
        table = pd.DataFrame(rows, columns=["check", "status", "evidence"])
        self._tables.write("checks.csv", csv_text(table))
        items = "".join(
            f'<li style="display:flex;gap:.6em;margin:.2em 0"><span style="flex:0 0 7em;'
            f'font-weight:600;color:{_MARKS[status][1]}">{_MARKS[status][0]} {status}</span>'
            f"<span><strong>{question}</strong> {html_text(evidence)}</span></li>"
            for question, status, evidence in rows
            if status != "not run" or evidence == wording.FAILED
        )
        unrun = (
            " checks.csv says why some were not run." if "not run" in set(table["status"]) else ""
        )
        _show(
            f'<div class="checks">{tally(checks)}{unrun}'
            f'<ul style="list-style:none;padding:0;margin:0">{items}</ul></div>',
            [f"{status}: {question} {evidence}" for question, status, evidence in rows],
        )

    def procedures(self) -> None:
        """Show every test's p-value with what it assumes, and say how the interval was made."""
        found, results = self.analysis, procedures.all_tests(self.analysis)
        if len(results) > 1:
            self.table("tests", procedures.p_value_table(results), "The tests of no effect.")
            self.say(procedures.why_they_differ(results))
        if found.result:
            said = found.inference_cautions
            self.say(wording.procedure_words(found.result, said, assumption=len(results) == 1))

    def placebos(self) -> None:
        """Show the real gap among those of the placebos that fit well, and the RMSPE ratios."""
        test, sensitivity = self.analysis.placebos()
        with muted():
            kept = test.using(max_mspe_ratio=GOOD_FIT)
            caption = (
                "The real gap among the placebo gaps. On the right, poor fits are left out: those "
                f"with over {GOOD_FIT} times the real mean squared gap before the start."
            )
            self.figure("placebos", plot_filtered_placebos(test, kept), caption)
            self.say(*self.analysis.placebo_verdict(test, sensitivity))
            caption = "The root mean square gap (RMSPE) after the start, over that before it."
            self.figure("rmspe_ratios", test.using("rmspe").plot(kind="ranks"), caption)

    def without_each_donor(self) -> None:
        """Show the counterfactual without each of the most heavily weighted donors."""
        table, paths = self.analysis.leave_one_out()
        caption = f"The result without each of the {len(table)} most heavily weighted donors."
        if len(table):
            self.figure("leave_one_out", plot_without_donors(self.analysis.fit, paths), caption)

    def estimators(self) -> None:
        """Show and save the table of `compare`."""
        comparison, weights, remarks = self.analysis.comparison()
        table = comparison.to_frame().loc[weights.columns].rename_axis("estimator")
        caption = "The effect by each estimator, the headline's first."
        self._tables.write("estimators.csv", csv_text(table))
        self._tables.write("estimators.tex", comparison.to_latex(caption, "tab:estimators"))
        display(replace(comparison.summary(), title=caption))
        self.say(*filter(None, [sentences(*remarks)]))

    def backtest(self) -> None:
        """Show each estimator's errors in the backtest."""
        scores = self.analysis.backtest()
        table = scores[scores["trials"] > 0].drop(columns=["procedure", "note"])
        held = (table["coverage"].fillna(0) * table["intervals"]).round().astype(int)
        shown = table[["rmse", "bias", "own_rmse"]].astype(float).dropna(axis=1, how="all")
        shown["Intervals that held"] = held.astype(str) + " of " + table["intervals"].astype(str)
        caption = (
            f"The backtest: each estimator's errors in {table['trials'].max()} placebos on "
            "untreated cells, where the true effect is zero."
        )
        self.table("backtest", table, caption, shown=shown)
        self.say(*self.analysis.backtest_verdict(scores))

    def reading(self) -> None:
        """Show the panel, and each choice made in reading it, in the order applied."""
        summary = self.analysis.panel.summary()
        display(Summary(facts=summary.facts))
        if notes := [self.analysis.worded(note) for note in self.analysis.panel.notes]:
            items = "".join(f"<li>{html_text(note)}</li>" for note in notes)
            _show(f"<p>Done in reading, in this order:</p><ol>{items}</ol>", notes)

    def running_effect(self) -> None:
        """Plot the effect so far, with the headline's interval at its end."""
        found, outcome = self.analysis, self.analysis.panel.label
        name, caption = f"Cumulative effect on {outcome}", "The effect, summed over treated units"
        if not has_total(found.panel):
            name, caption = (
                f"Average effect so far on {outcome}",
                "The effect, averaged over treated units",
            )
        chart = plot_path(running_effect(found.fit, found.result), name, found.settings.level)
        self.figure("cumulative", chart, f"{caption} and the periods so far.")

    def model(self) -> None:
        """Show the headline fit's own tables: its coefficients, predictors or members."""
        fit = self.analysis.fit
        table = fit.summary().table
        if fit.panel.staggered:  # its summary has the cohorts, which are shown elsewhere
            table = fit.coefficients.to_frame() if self.analysis.settings.covariates else None
        if isinstance(fit, NestedFit):
            self._balance(fit)
        elif table is not None:
            self.table("model", table, f"Details of the {fit.method} fit.")
        if (shares := getattr(fit, "shares", None)) is not None:
            caption = (
                "Each member's share of the blend. A name gives its scale, how closely its donors "
                "are matched, and its baseline."
            )
            self.table("shares", shares.to_frame(), caption, most=12)

    def _balance(self, fit: NestedFit) -> None:
        """It is also saved under its released name, "model"."""
        shown = evenly(fit.balance.drop(columns="v").T).T.assign(v=[fixed(v, 3) for v in fit.v])
        caption = "The balance table: each predictor's mean, and its weight V in the match."
        self.table("balance", fit.balance, caption, shown=shown)
        for kind in ("csv", "tex"):
            self._tables.write(
                f"model.{kind}", (self._tables.folder / f"balance.{kind}").read_bytes()
            )

    def methods(self) -> None:
        """Show and save the methods paragraph, its references, and the command that repeats it."""
        text, references = methods_paragraph(self.analysis)
        self._tables.write("methods.txt", "\n\n".join([text, *references]) + "\n")
        block = "".join(f"<p>{html_text(each)}</p>" for each in (text, *references))
        _show(f"<blockquote>{block}</blockquote>", [text, *references])
        settings = self.analysis.settings
        given = settings.given(*GROUPS)
        if settings.draws == replace(settings, draws=None).draws:
            del given["draws"]
        line = " ".join(
            ["donorpool estimate", quoted(settings.path.name)]
            + [spelled(name, value) for name, value in given.items()]
        )
        _show(f"<p>To repeat the estimate:</p><p><code>{html_text(line)}</code></p>", [line])


def _block_size(periods: pd.Index) -> int:
    """About 125 blocks at most, of whole weeks if the periods are days."""
    size = math.ceil(2 * len(periods) / LONG)
    daily = periods[1] - periods[0] in (pd.Timedelta(days=1), pd.offsets.Day())
    return 7 * math.ceil(size / 7) if daily else size


def _p(value: float) -> str:
    return "<0.001" if 0 < value < 0.001 else number(value, 2)


def _show(html: str, lines: list[str]) -> None:
    display({"text/html": html, "text/plain": "\n".join(lines)}, raw=True)
