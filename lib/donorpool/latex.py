"""Tables as LaTeX that needs no package, in which users' text stays text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import groupby

import pandas as pd

from .display import LONG_CELL, as_text
from .periods import label

_GREEK = {
    "α": "alpha", "β": "beta", "γ": "gamma", "θ": "theta", "λ": "lambda", "ρ": "rho",
    "σ": "sigma", "τ": "tau", "φ": "phi", "ζ": "zeta", "ω": "omega",
    "×": "times", "∞": "infty", "∪": "cup", "≤": "le", "≥": "ge",
}  # fmt: skip
_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {sign: f"${sign}$" for sign in "<>|"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}  # after \\ these would be read as its options
    | {sign: f"$\\{name}$" for sign, name in _GREEK.items()}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"\n": " ", "\r": " ", "−": "$-$", "†": r"\dag{}", "²": "$^2$", "³": "$^3$"}
)


def latex_text(text: object) -> str:
    """Text that LaTeX prints as it is."""
    return str(text).translate(_LATEX)


def spans(labels: Sequence[Sequence[str]], level: int) -> list[tuple[str, int]]:
    """One level of a nested header, as each label and the number of columns it covers."""
    return [
        (key[-1], len(list(run))) for key, run in groupby(tuple(x[: level + 1]) for x in labels)
    ]


def latex_grid(
    corner: Sequence[str],
    columns: Sequence[Sequence[str]],
    rows: Sequence[Sequence[str]],
    caption: str,
    key: str | None = None,
    notes: Sequence[str] = (),
) -> str:
    """A table environment that needs no package. `corner` heads the columns of row labels.

    `key` is its label, for cross-references. The `notes` go under it.
    """
    if key is not None and not re.fullmatch(r"[A-Za-z0-9_:./-]+", key):
        raise ValueError(f"The label {key!r} must be letters, digits and _:./-, as in tab:main.")
    title = [rf"\caption{{{latex_text(caption)}}}\smallskip"] if caption or key else []
    title += [rf"\label{{{key}}}"] if key else []
    under = rf"\par\smallskip\parbox{{\linewidth}}{{{latex_text(' '.join(notes))}}}"
    depth, head = len(columns[0]), []
    for level in range(depth):
        left = [latex_text(name) if level == depth - 1 else "" for name in corner]
        cells = [
            latex_text(name)
            if width == 1
            else rf"\multicolumn{{{width}}}{{c}}{{{latex_text(name)}}}"
            for name, width in spans(columns, level)
        ]
        head.append(" & ".join(left + cells) + r" \\")
    body = [" & ".join(map(latex_text, row)) + r" \\" for row in rows]
    kinds = ["l"] * len(corner) + ["r"] * len(columns)
    prose = {k for row in rows for k, cell in enumerate(row) if len(cell) > LONG_CELL}
    for k in prose:
        kinds[k] = rf"p{{{min(0.8 / len(prose), 0.4):.2f}\linewidth}}"
    size = r"\scriptsize" if len(columns) > 6 or len(rows) > 45 else r"\small"
    size = r"\tiny" if len(columns) > 12 else size
    return "\n".join(
        [
            r"\begin{table}",
            rf"\centering{size}\setlength{{\tabcolsep}}{{3pt}}",
            *title,
            rf"\begin{{tabular}}{{{''.join(kinds)}}}",
            *(r"\hline", *head, r"\hline", *body, r"\hline"),
            r"\end{tabular}",
            *([under] if notes else []),
            r"\end{table}",
            "",
        ]
    )


def latex_table(table: pd.DataFrame, caption: str) -> str:
    """A DataFrame as LaTeX."""
    shown = as_text(table.reset_index(allow_duplicates=True))
    corner = [str(name or "") for name in table.index.names]
    return latex_grid(
        corner, [[label(c)] for c in table.columns], shown.to_numpy().tolist(), caption
    )
