"""Estimates the size of a game's traversals (Knuth), and of its returns, from random games."""

import random
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from ospiel_ext.games.units import utility_range
from ospiel_ext.inspection import by_game
from ospiel_ext.trees.loading import acting_player, chance_action

NUM_GAMES = 60


class _ProbedDecision(NamedTuple):
    player: int
    num_choices: int
    has_sizes: bool


def traversal_sizes(
    game: pyspiel.Game,
    widths: Sequence[int],
    first_sized: int | None = None,
    num_games: int = NUM_GAMES,
) -> list[float]:
    """Estimates the decisions in a traversal that follows up to each of these numbers of actions.

    Of a range of sized actions it follows both ends and one more.
    """
    totals = np.zeros(len(widths))
    for number, decisions in enumerate(_random_games(game, first_sized, num_games)):
        branches = np.ones(len(widths))
        for player, num_actions, _ in decisions:
            totals += branches
            if player == number % game.num_players():
                branches = np.minimum(branches * np.minimum(widths, num_actions), 1e30)
    return (totals / num_games).tolist()


def most_bets(game: pyspiel.Game, first_sized: int) -> int:
    """Estimates how often, at most, one player has a sized action to choose in a game."""
    return max(
        sum(decision.has_sizes and decision.player == player for decision in decisions)
        for decisions in _random_games(game, first_sized, NUM_GAMES)
        for player in range(game.num_players())
    )


def return_scale(game: pyspiel.Game) -> float:
    """Estimates the root mean square of the returns in random play. It is never 0."""
    rng = random.Random(0)
    returns = []
    for _ in range(NUM_GAMES):
        state = game.new_initial_state()
        while not state.is_terminal():
            is_chance = state.is_chance_node()
            action = (
                chance_action(state, rng.random())
                if is_chance
                else rng.choice(state.legal_actions())
            )
            state.apply_action(action)
        returns.append(state.returns())
    return float(np.sqrt(np.mean(np.square(returns)))) or utility_range(game) / 2


def _random_games(
    game: pyspiel.Game, first_sized: int | None, num_games: int
) -> list[list[_ProbedDecision]]:
    """Returns the decisions of some random games, which are the same every time."""
    kept = _kept_games(game)
    if (first_sized, num_games) not in kept:
        rng = random.Random(0)
        games = [_decisions(game, first_sized, rng) for _ in range(num_games)]
        kept[first_sized, num_games] = games
    return kept[first_sized, num_games]


@by_game
def _kept_games(game: pyspiel.Game) -> dict[object, list[list[_ProbedDecision]]]:
    return {}


def _decisions(
    game: pyspiel.Game, first_sized: int | None, rng: random.Random
) -> list[_ProbedDecision]:
    """Plays one random game, and returns its decisions."""
    state = game.new_initial_state()
    decisions = []
    while not state.is_terminal():
        if state.is_chance_node():
            state.apply_action(chance_action(state, rng.random()))
            continue
        player = acting_player(state)
        legal = state.legal_actions()
        sizes = [] if first_sized is None else [action for action in legal if action >= first_sized]
        if sizes:
            legal = [*legal[: -len(sizes)], sizes[0], sizes[-1], rng.choice(sizes)]
        decisions.append(_ProbedDecision(player, len(legal), bool(sizes)))
        state.apply_action(rng.choice(legal))
    return decisions
