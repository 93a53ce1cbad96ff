"""How large a game's range form is, found before it is built, and which smaller game would fit."""

import functools
import math
from collections.abc import Callable

from ospiel_ext import errors
from ospiel_ext.core import limits
from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.poker.games.starting_hands import NUM_CLASSES
from ospiel_ext.poker.ranges import rounds
from ospiel_ext.poker.ranges.boards import boards_by_round
from ospiel_ext.poker.ranges.form import deal_sizes

_counted = functools.lru_cache(64)(rounds.count_actions)


def node_counts(game: Holdem) -> tuple[float, float]:
    """Returns the betting's nodes times the hands at each: before the flop, and on one board."""
    (first, *later), _ = _counted(game.rules)
    hands = math.comb(len(game.deck) - deal_sizes(game)[0], 2)
    return first * NUM_CLASSES, sum(later) * hands


def num_nodes(game: Holdem) -> float:
    """Returns what `max_nodes` limits; infinity if there is too much to count."""
    return sum(node_counts(game)) if _counted(game.rules)[1] else math.inf


def num_entries(game: Holdem) -> float:
    """Returns the pairs of an action and a class of hands, on all boards."""
    (_, *later), _ = _counted(game.rules)
    boards = boards_by_round(game.cards, deal_sizes(game))
    classes = (sum(int(of_round.num_classes.sum()) for of_round in each) for each in boards)
    return sum(actions * count for actions, count in zip(later, classes, strict=False))


def check_nodes(game: Holdem, max_nodes: int) -> None:
    """Refuses a game whose betting is too large to score."""
    if num_nodes(game) > max_nodes:
        size = sum(node_counts(game))
        remedy = _what_fits(game, lambda other: num_nodes(other) <= max_nodes)
        raise errors.GameTooLargeError(
            f"On one flop {game} has {_about(game)} {size:,.0f} pairs of a betting "
            f"node and a hand, and the limit is max_nodes={max_nodes:,}. {remedy}Otherwise raise "
            "max_nodes, or judge the policy by `match` or `exploitability_bound`."
        )


def check_tables(game: Holdem, bytes_per_entry: int, hint: str) -> None:
    """Refuses a game whose solver's tables would not fit in memory."""
    limit = limits.table_memory(len(boards_by_round(game.cards, deal_sizes(game))[0][0]))

    def fits(other: Holdem) -> bool:
        return _counted(other.rules)[1] and bytes_per_entry * num_entries(other) <= limit

    if not fits(game):
        size = f"{_about(game)} {max(bytes_per_entry * num_entries(game), limit) / 1e9:,.1f} GB"
        raise errors.GameTooLargeError(
            f"The tables for {game} would take {size}, and the "
            f"limit is {limit / 1e9:,.1f} GB, half of the memory. {_what_fits(game, fits)}{hint}"
            "deep_cfr, dncfr and nfsp need no tables."
        )


def _about(game: Holdem) -> str:
    return "about" if _counted(game.rules)[1] else "over"


def _what_fits(game: Holdem, fits: Callable[[Holdem], bool]) -> str:
    found = []
    for changes in game.smaller():
        fitting = (change for change in changes if fits(game.changed(change)))
        if (change := next(fitting, None)) is not None:
            found.append(",".join(f"{name}={value}" for name, value in change.items()))
    return f"It would fit with {' or with '.join(found)}. " if found else ""
