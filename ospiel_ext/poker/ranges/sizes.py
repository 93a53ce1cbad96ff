"""How large a game's range form is, found before it is built, and which smaller game would fit."""

import math
from collections.abc import Callable

from ospiel_ext import errors
from ospiel_ext.core import limits
from ospiel_ext.games.base import Parameters
from ospiel_ext.poker.games.capabilities import RangeGame, is_subgame
from ospiel_ext.poker.games.starting_hands import NUM_CLASSES
from ospiel_ext.poker.games.universal.game import Native
from ospiel_ext.poker.ranges import cards
from ospiel_ext.poker.ranges.counting import MOST_SPOT_ACTIONS, count_actions
from ospiel_ext.poker.ranges.suits import Symmetries

_SMALLER_SPOTS: list[Parameters] = [  # from the most betting to the least
    {"abstraction": menu, "max_actions": cap}
    for menu, cap in [
        ("large", 4),
        ("1;allin", 4),
        ("0.75", 4),
        ("0.75", 3),
        ("1", 2),
        ("allin", 2),
    ]
]


def node_counts(game: RangeGame) -> tuple[float, float]:
    """Returns the betting's nodes times the hands at each: in the first round, and on one board."""
    first, *later = count_actions(game.rules).by_round
    if is_subgame(game):
        num_hands = int(game.ranges.any(axis=0).sum())
        return first * num_hands, sum(later) * num_hands
    num_hands = math.comb(len(game.cards) - sum(cards.deal_sizes(game)[:1]), 2)
    return first * NUM_CLASSES, sum(later) * num_hands


def num_nodes(game: RangeGame) -> float:
    """Returns what `max_nodes` limits; infinity if there is too much to count."""
    return sum(node_counts(game)) if count_actions(game.rules).is_whole else math.inf


def num_entries(game: RangeGame, symmetries: Symmetries | None = None) -> float:
    """Returns about the number of pairs of an action and a class of hands, on all boards."""
    streets = cards.boards_of(game, symmetries).streets
    by_round = zip(count_actions(game.rules).by_round, streets, strict=False)
    return sum(count * (x.num_columns(0) + x.num_columns(1)) / 2 for count, x in by_round)


def table_memory(game: RangeGame) -> float:
    """Returns the most bytes that a solver's tables may take."""
    return limits.table_memory(len(cards.boards_of(game).streets[:2][-1]))


def check_nodes(game: RangeGame, max_nodes: int | None) -> None:
    """Refuses a game whose betting is too large to list. None stands for the default limit."""
    limit = max_nodes or limits.DEFAULT_MAX_NODES
    if num_nodes(game) <= limit:
        return
    remedy = _what_fits(game, lambda other: num_nodes(other) <= limit)
    if is_subgame(game) and not count_actions(game.rules).is_whole:
        cause = f"over {MOST_SPOT_ACTIONS:,} nodes of betting, which is the limit"
    else:
        cause = (
            f"{_about(game)} {sum(node_counts(game)):,.0f} pairs of a betting node and a hand, and "
            f"the limit is max_nodes={limit:,}"
        )
    if not is_subgame(game):
        remedy += (
            "Otherwise raise max_nodes, or judge the policy by `match` or `exploitability_bound`."
        )
    raise errors.GameTooLargeError(f"On one board {game} has {cause}. {remedy}".strip())


def check_tables(
    game: RangeGame, symmetries: Symmetries, bytes_per_entry: int, max_nodes: int, hint: str
) -> None:
    """Refuses a game whose solver's tables would not fit in memory."""
    limit = table_memory(game)

    def size_of(other: RangeGame) -> float:
        return bytes_per_entry * num_entries(other, symmetries)

    is_too_wide = not (is_subgame(game) or count_actions(game.rules).is_whole)
    if size_of(game) > limit or is_too_wide:
        remedy = _what_fits(game, lambda x: num_nodes(x) <= max_nodes and size_of(x) <= limit)
        others = "" if is_subgame(game) else "deep_cfr, dncfr and nfsp need no tables."
        raise errors.GameTooLargeError(
            f"The tables for {game} would take {_about(game)} "
            f"{max(size_of(game), limit) / 1e9:,.1f} GB, and the limit is {limit / 1e9:,.1f} GB, "
            f"half of the memory.\n{remedy}{hint}{others}".strip()
        )


def _about(game: RangeGame) -> str:
    return "about" if count_actions(game.rules).is_whole else "over"


def _what_fits(game: RangeGame, fits: Callable[[RangeGame], bool]) -> str:
    """Returns a sentence that names smaller games that fit, if any do."""
    ways = (
        [] if isinstance(game, Native) else [_SMALLER_SPOTS] if is_subgame(game) else game.smaller()
    )  # type: ignore[union-attr]
    found = []
    for changes in ways:
        fitting = (change for change in changes if fits(game.changed(change)))
        if (change := next(fitting, None)) is not None:
            found.append(",".join(f"{name}={value}" for name, value in change.items()))
    if not is_subgame(game):
        return f"It would fit with {' or with '.join(found)}. " if found else ""
    if found:
        return f"It would fit with {found[0]}. Or choose other and fewer bet sizes. "
    return "Use fewer bet sizes, a shorter stack or narrower ranges. "
