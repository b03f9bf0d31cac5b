"""A paper's claim, and the one rule by which our results give it a verdict.

A claim is tested in each case that it covers, such as each cell of a table, and never on a mean
over them. The limits below are the same for every paper.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .cells import Table, values

HOLDS, IN_PART, UNSUPPORTED = "holds", "holds in part", "reproduced, but not supported"
ONLY_INFERRED, REVERSED, UNTESTABLE = "holds only under the reading", "reversed", "untestable"
VERDICTS = (HOLDS, IN_PART, UNSUPPORTED, ONLY_INFERRED, REVERSED, UNTESTABLE)
# The share of its cases that a claim needs, if the paper says "most" or "almost every".
MOST, ALMOST_ALL = 0.51, 0.9


class Claim(NamedTuple):
    """One of a paper's conclusions, tested on our results."""

    text: str
    exhibit: str  # the file that shows it, in the paper's folder, such as "table1.csv"
    holds: bool | None  # under the stated design. None if it cannot be tested
    evidence: str  # a sentence with our numbers, or why there are none
    holds_under_reading: bool | None = None  # under the inferred design
    section: str = ""  # where the paper makes it
    in_part: bool = False  # whether it is true in some of its cases
    supported: bool = True  # False if we get the paper's result, and that does not show the claim

    @property
    def verdict(self) -> str:
        """One of VERDICTS."""
        if self.holds is None:
            return UNTESTABLE
        if self.holds:
            return HOLDS if self.supported else UNSUPPORTED
        if self.in_part:
            return IN_PART
        return ONLY_INFERRED if self.holds_under_reading else REVERSED


class Finding(NamedTuple):
    """What one design's results say about a claim."""

    cases: list[Any]  # whether it is true in each case, as truth values or tables of them
    evidence: str
    needed: float = 1.0  # the share of the cases that the claim needs
    supported: bool = True

    @property
    def passed(self) -> np.ndarray:
        """The truth value of every case."""
        return np.concatenate([np.ravel(each) for each in self.cases]).astype(bool)

    @property
    def holds(self) -> bool:
        """Whether enough of the cases pass."""
        return bool(self.passed.mean() >= self.needed)


def claim(section: str, exhibit: str) -> Callable[[Callable[..., Finding]], Callable[..., Claim]]:
    """Make a test into a claim, which the first paragraph of its docstring states.

    Call the result with the stated design's results, and give any other design's as `inferred`.
    """

    def decorate(test: Callable[..., Finding]) -> Callable[..., Claim]:
        text = " ".join(str(test.__doc__).partition("\n\n")[0].split())

        def judged(*results: Any, inferred: Any = None) -> Claim:
            stated, other = test(*results), None if inferred is None else test(inferred)
            evidence, in_part = _evidence(stated, other), bool(stated.passed.any())
            more = other and other.holds, section, in_part, stated.supported
            return Claim(text, exhibit, stated.holds, evidence, *more)

        return judged

    return decorate


def _evidence(stated: Finding, inferred: Finding | None) -> str:
    """The stated design's evidence, and then what the inferred one changes."""
    sentences = re.split(r"(?<=\.) ", inferred.evidence if inferred else "")
    changed = " ".join(sentence for sentence in sentences if sentence not in stated.evidence)
    return stated.evidence + (changed and f" Under the inferred design: {changed}")


def near_nominal(rate: Any, error: Any, nominal: float = 0.05) -> Any:
    """Whether an error rate is within half of its nominal value (Bradley's liberal criterion).

    A rate within three of its Monte Carlo standard errors passes too, so that our own noise does
    not count against a paper.
    """
    return np.abs(rate - nominal) <= np.maximum(nominal / 2, 3 * error) + 1e-12


def covers(table: Table) -> pd.DataFrame:
    """Whether each coverage rate is near 95%, in the layout of `values`."""
    return near_nominal(1 - values(table), values(table, "error"))


def count(cases: Any) -> str:
    """How many cases are true, as in "5 of 6"."""
    return f"{np.sum(np.ravel(cases))} of {np.size(cases)}"
