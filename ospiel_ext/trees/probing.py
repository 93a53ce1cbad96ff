"""Estimates the size of a game's traversals from a few random games (Knuth)."""

import random
from collections.abc import Sequence

import numpy as np
import pyspiel

from ospiel_ext.trees.loading import chance_action


def traversal_sizes(
    game: pyspiel.Game, widths: Sequence[int], first_sized: int | None = None
) -> list[float]:
    """Estimates the decisions in a traversal that follows up to each of these numbers of actions.

    Of a range of sized actions it follows both ends and one more.
    """
    rng, totals, num_games = random.Random(0), np.zeros(len(widths)), 60
    for number in range(num_games):
        state, branches = game.new_initial_state(), np.ones(len(widths))
        while not state.is_terminal():
            if state.is_chance_node():
                state.apply_action(chance_action(state, rng.random()))
                continue
            legal = state.legal_actions()
            if first_sized is not None and (sizes := [a for a in legal if a >= first_sized]):
                legal = [*legal[: -len(sizes)], sizes[0], sizes[-1], rng.choice(sizes)]
            totals += branches
            if state.current_player() == number % game.num_players():
                branches = np.minimum(branches * np.minimum(widths, len(legal)), 1e30)
            state.apply_action(rng.choice(legal))
    return (totals / num_games).tolist()
