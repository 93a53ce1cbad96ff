"""Estimates the size of a game's traversals from a few random games (Knuth)."""

import random
from collections.abc import Sequence

import numpy as np
import pyspiel

from ospiel_ext.inspection import by_game
from ospiel_ext.trees.loading import acting_player, chance_action

NUM_GAMES = 60


def traversal_sizes(
    game: pyspiel.Game,
    widths: Sequence[int],
    first_sized: int | None = None,
    num_games: int = NUM_GAMES,
) -> list[float]:
    """Estimates the decisions in a traversal that follows up to each of these numbers of actions.

    Of a range of sized actions it follows both ends and one more.
    """
    kept = _kept_games(game)
    totals = np.zeros(len(widths))
    if (first_sized, num_games) not in kept:
        rng = random.Random(0)
        kept[first_sized, num_games] = [
            _decisions(game, first_sized, rng) for _ in range(num_games)
        ]
    for number, decisions in enumerate(kept[first_sized, num_games]):
        branches = np.ones(len(widths))
        for player, num_actions in decisions:
            totals += branches
            if player == number % game.num_players():
                branches = np.minimum(branches * np.minimum(widths, num_actions), 1e30)
    return (totals / num_games).tolist()


@by_game
def _kept_games(game: pyspiel.Game) -> dict[object, list[list[tuple[int, int]]]]:
    return {}


def _decisions(
    game: pyspiel.Game, first_sized: int | None, rng: random.Random
) -> list[tuple[int, int]]:
    """The player and the number of choices at each decision of one random game."""
    state = game.new_initial_state()
    decisions = []
    while not state.is_terminal():
        if state.is_chance_node():
            state.apply_action(chance_action(state, rng.random()))
            continue
        player = acting_player(state)
        legal = state.legal_actions()
        if first_sized is not None and (sizes := [a for a in legal if a >= first_sized]):
            legal = [*legal[: -len(sizes)], sizes[0], sizes[-1], rng.choice(sizes)]
        decisions.append((player, len(legal)))
        state.apply_action(rng.choice(legal))
    return decisions
