"""Remedies that are tried before they are offered, so that none then fails."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from ..errors import PanelError, advice, sentences
from .notes import ReadOptions


class Offer(NamedTuple):
    """Settings that may get past an obstacle, and what they would do to the data."""

    settings: dict[str, Any]
    effect: str

    @property
    def sentence(self) -> str:
        """The offer, as a message gives it."""
        named = advice(f"`{'` and `'.join(self.settings)}`", **self.settings)
        return named + f" {self.effect}."


class Obstacle(PanelError):
    """A refusal that some settings may lift. The reader tries each `Offer` before it makes it."""

    def __init__(self, cause: str, *offers: Offer, otherwise: str = "") -> None:
        super().__init__(cause, otherwise)
        self.cause, self.offers, self.otherwise = cause, offers, advice(otherwise)


def refusal(
    obstacle: Obstacle, options: ReadOptions, attempt: Callable[[ReadOptions], object]
) -> PanelError:
    """The error with the offers that work. `attempt` reads the same table with other options."""
    failures: list[str] = []
    remedies = list(_working(obstacle, options, attempt, failures))
    if not remedies and failures and failures[-1] != obstacle.cause:
        remedies = ["No option is enough, since there is a second fault. " + failures[-1]]
    return PanelError(obstacle.cause, sentences(*remedies, obstacle.otherwise))


def _working(
    obstacle: Obstacle,
    options: ReadOptions,
    attempt: Callable[[ReadOptions], object],
    failures: list[str],
    earlier: tuple[str, ...] = (),
) -> Iterator[str]:
    """The offers with which the reading succeeds, each with any others that it then needs.

    Those others leave alone the settings that were offered `earlier`. The causes of `failures` are
    collected.
    """
    offered = earlier
    for offer in obstacle.offers:
        if len(earlier) > 3 or offer.settings.keys() & earlier:
            continue
        changed, offered = options.changed(offer.settings), (*offered, *offer.settings)
        try:
            attempt(changed)
        except Obstacle as error:
            failures.append(error.cause)
            if more := list(islice(_working(error, changed, attempt, [], offered), 2)):
                yield sentences(offer.sentence, "With it,", more[0], *("Or " + x for x in more[1:]))
        except PanelError as error:
            failures.append(str(error))
        else:
            yield offer.sentence
