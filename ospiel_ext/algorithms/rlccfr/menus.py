"""The updates, samplings and abstractions of the RLCCFR paper, by name."""

from collections.abc import Iterable
from typing import NamedTuple

FACTORS = ("update", "sampling", "abstraction")
PREDICTIVE = ("pdcfr_plus", "pcfr_plus")
_RULES = ("dcfr_plus", "dcfr", "cfr_plus", "lcfr", "lcfr_plus", "cfr", "ecfr_plus", "ecfr")
# Checkpoints depend on these orders.
UPDATES = (*PREDICTIVE, *_RULES, *(f"deep_{rule}" for rule in _RULES))
# These samplings follow a single line of play.
_ONE_LINE = ("variance_reduced", "probing", "outcome")
SAMPLINGS = ("none", "external", "chance", "average_strategy", *_ONE_LINE)
ABSTRACTIONS = ("none", "cfr_br", "rcfr")
MENUS = (UPDATES, SAMPLINGS, ABSTRACTIONS)  # in the order of FACTORS


class Combination(NamedTuple):
    """An update rule, a sampling scheme and an abstraction, by their names."""

    update: str
    sampling: str
    abstraction: str

    @property
    def networks(self) -> tuple[str, ...]:
        """The kinds of network that the regrets pass through, in order."""
        is_deep = self.update.startswith("deep_")
        is_regressed = self.abstraction == "rcfr"
        return ("deep",) * is_deep + ("rcfr",) * is_regressed

    @property
    def is_fused(self) -> bool:
        return self.sampling == "none" and not self.networks

    @property
    def is_plain(self) -> bool:
        """Whether it is a full-width rule in self-play."""
        return self.is_fused and self.abstraction == "none"

    @property
    def numbers(self) -> list[int]:
        """Each name's index in its menu."""
        return list(map(tuple.index, MENUS, self))

    @classmethod
    def numbered(cls, numbers: Iterable[float]) -> "Combination":
        """Returns the combination with these `numbers`."""
        return cls(*(menu[int(number)] for menu, number in zip(MENUS, numbers, strict=True)))
