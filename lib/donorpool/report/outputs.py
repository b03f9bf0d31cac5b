"""Report: shows and saves the parts of 10_your_data, in words that its reader knows."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import cast

import pandas as pd
from IPython.display import display

from ..display import Summary, html_text, number
from ..errors import NotApplicableError
from ..estimators.staggered import StaggeredFit
from ..options import GROUPS, quoted, spelled
from ..plotting.charts import Chart
from ..plotting.cohorts import MOST_COHORTS, plot_cohorts, plot_event_study
from ..plotting.fits import plot_block_means, plot_path
from ..saving import Saver, csv_text, say
from . import wording
from .analysis import Analysis
from .effects import MEAN, PERCENT, TOTAL, has_total, running_effect
from .methods_paragraph import methods_paragraph

LONG = 250  # more periods than this cannot be told apart in a figure
THIN = 0.05  # the event study is not drawn where under this share of the units are seen
_MARKS = {"failed": ("✗", "#a32100"), "passed": ("✓", "#00633f"), "not run": ("–", "#595959")}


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
            lead = "This step does not apply here. " if _refused(error) else ""
            self.say(lead + wording.failure(error))

    def figure(self, name: str, chart: Chart, caption: str) -> None:
        """Save a chart as PNG and PDF, with a CSV of what it plots, and show it."""
        self._figures.figure(name, chart, caption)

    def table(
        self, name: str, table: pd.DataFrame, caption: str, most: int = 45, skip: int = 0
    ) -> None:
        """Save a table as CSV and LaTeX, and show up to `most` rows after the first `skip`."""
        plain = table.assign(p_value=table["p_value"].map(_p)) if "p_value" in table else table
        plain = plain.rename(columns=wording.PLAIN_NAMES)
        plain = plain.rename_axis(
            [wording.PLAIN_NAMES.get(name, name) for name in table.index.names]
        )
        self._tables.table(name, table, caption, most, skip, plain)

    def lead(self) -> None:
        """Show the effect and its interval in large type, and then in words."""
        found, effects = self.analysis, self.analysis.effects()
        each = "treated period" if len(found.panel.treated) == 1 else "unit and period"
        names = {MEAN: f"Effect per {each}", PERCENT: "Change", TOTAL: "Total effect"}
        order = (PERCENT, MEAN) if found.panel.scale == "log" else tuple(names)
        tiles, lines = [], []
        for row in (row for row in order if row in effects.index):
            form = wording.signed_percent if row == PERCENT else _signed
            effect, low, high = map(form, effects.loc[row])
            span = "no interval"
            if found.result and found.result.pieces:
                span = f"{wording.interval_name(found)}: {low} to {high}"
            lines.append(f"{names[row]}: {effect} ({span})")
            tiles.append(
                f'<div style="flex:1 1 12rem;border-top:3px solid #0072b2;padding-top:.3rem">'
                f'{names[row]}<div style="font-size:2em;font-weight:650;line-height:1.2">'
                f"{html_text(effect)}</div><small>{html_text(span)}</small></div>"
            )
        _show(f'<div style="display:flex;flex-wrap:wrap;gap:1rem">{"".join(tiles)}</div>', lines)
        self.say(*wording.effect_words(found), wording.interval_words(found))
        self.say(
            *("Caution: " + each for each in (*found.panel.cautions, *found.inference_cautions))
        )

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
            self.figure("counterfactual", fit.plot(), f"{caption}. {rule}")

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
        chart = plot_event_study(shown, f"Effect on {found.panel.outcome}", found.settings.level)
        self.figure("effects", chart, caption)

    def cohorts(self) -> None:
        """Show each cohort's effect with its standard error, and its two paths."""
        fit, table = self.analysis.fit, self.analysis.cohorts()
        self.table("cohorts", table, "Each cohort, by its first treated period.")
        which = "each cohort"
        if len(table) > MOST_COHORTS:
            which = f"the {MOST_COHORTS} cohorts with the largest shares"
        caption = f"What happened in {which}, and what would have happened without treatment."
        self.figure("counterfactual", plot_cohorts(cast(StaggeredFit, fit), table), caption)

    def every_period(self) -> None:
        """Show the paths in full, if `picture` showed block means."""
        if len(self.analysis.fit.path) > LONG and not self.analysis.panel.staggered:
            caption = "The outcome and its counterfactual in every period."
            self.figure("counterfactual", self.analysis.fit.plot(), caption)

    def checklist(self) -> None:
        """Show the checks, the failed ones first, and save them."""
        checks = sorted(self.analysis.checks(), key=lambda check: list(_MARKS).index(check.status))
        rows = [(c.question, c.status, self.analysis.worded(c.evidence)) for c in checks]
        table = pd.DataFrame(rows, columns=["check", "status", "evidence"])
        self._tables.write("checks.csv", csv_text(table))
        counts = ", ".join(f"{n} {status}" for status, n in Counter(table["status"]).items())
        items = "".join(
            f'<li style="display:flex;gap:.6em;margin:.3em 0"><span style="flex:0 0 5.4em;'
            f'font-weight:600;color:{_MARKS[status][1]}">{_MARKS[status][0]} {status}</span>'
            f"<span><strong>{question}</strong> {html_text(evidence)}</span></li>"
            for question, status, evidence in rows
        )
        _show(
            f'<p>Checks: {counts}.</p><ul style="list-style:none;padding:0">{items}</ul>',
            [f"{status}: {question} {evidence}" for question, status, evidence in rows],
        )

    def procedures(self) -> None:
        """Say how the interval was made, and what the published procedure gives."""
        result = self.analysis.result
        self.say(
            *([wording.procedure_words(result, self.analysis.inference_cautions)] if result else [])
        )
        self.say(*wording.published_words(self.analysis))

    def reading(self) -> None:
        """Show the panel, and each choice made in reading it, in the order applied."""
        summary = self.analysis.panel.summary()
        display(Summary(facts=summary.facts))
        if notes := [self.analysis.worded(note) for note in self.analysis.panel.notes]:
            items = "".join(f"<li>{html_text(note)}</li>" for note in notes)
            _show(f"<p>Done in reading, in this order:</p><ol>{items}</ol>", notes)

    def running_effect(self) -> None:
        """Plot the effect so far, with the headline's interval at its end."""
        found, outcome = self.analysis, self.analysis.panel.outcome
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
        if table is not None:
            self.table("model", table, f"Details of the {fit.method} fit.")
        if (shares := getattr(fit, "shares", None)) is not None:
            caption = (
                "Each member's share of the blend. A name gives its scale, how closely its donors "
                "are matched, and its baseline."
            )
            self.table("shares", shares.to_frame(), caption, most=12)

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


def _refused(error: Exception) -> bool:
    return isinstance(error, NotApplicableError) and not str(error).startswith(wording.FAILED)


def _p(value: float) -> str:
    return "<0.001" if 0 < value < 0.001 else number(value, 2)


def _signed(value: float) -> str:
    return f"+{number(value)}" if value > 0 else number(value)


def _show(html: str, lines: list[str]) -> None:
    display({"text/html": html, "text/plain": "\n".join(lines)}, raw=True)
