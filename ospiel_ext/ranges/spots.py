"""Decisions in hold'em as NumPy arrays, so that a policy can answer for many at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from ospiel_ext.aliases import Numeric
from ospiel_ext.games import betting as bets
from ospiel_ext.games import starting_hands
from ospiel_ext.games.base import CHANCE
from ospiel_ext.games.holdem import Holdem
from ospiel_ext.ranges.public_tree import PublicTree
from ospiel_ext.trees.tree import expand

FLOP_SIZE = 3


class Spots(NamedTuple):
    """What the player to move knows, in each of n hands."""

    hole: Numeric  # [n, 2]
    flop: Numeric  # [n, 3] of no meaning before it is dealt
    history: Numeric  # [n, longest game] the players' actions, then -1

    def at(self, which: Numeric) -> "Spots":
        """Returns some of the hands."""
        return Spots(*(field[which] for field in self))


def same_betting(game: Holdem, holes: np.ndarray, flop: Numeric, history: Sequence[int]) -> Spots:
    """Returns the spots of [n, 2] hands on one flop, after the same actions."""
    padded = np.full((len(holes), game.max_game_length()), -1, np.int32)
    padded[:, : len(history)] = history
    return Spots(holes, np.broadcast_to(flop, (len(holes), FLOP_SIZE)), padded)


def of_states(game: Holdem, states: Sequence[pyspiel.State]) -> Spots:
    """Returns the spots of decisions."""
    spots = same_betting(game, np.zeros((len(states), 2), np.int32), 0, ())
    spots = spots._replace(flop=spots.flop.copy())
    for row, state in enumerate(states):
        cards = state.position.cards
        actions = [move.action for move in state.full_history() if move.player != CHANCE]
        spots.hole[row] = game.hole(cards, state.current_player())
        spots.flop[row, : len(cards) - 4] = cards[4:]
        spots.history[row, : len(actions)] = actions
    return spots


def to_states(game: Holdem, spots: Spots, player: int) -> list[pyspiel.State]:
    """Returns a state for each of a player's spots. The opponent's cards are any that are free."""
    states = []
    for hole, flop, history in zip(*(field.tolist() for field in spots), strict=True):
        other = [card for card in range(7) if card not in hole and card not in flop][:2]
        cards = iter([*other, *hole, *flop] if player else [*hole, *other, *flop])
        state = game.new_initial_state()
        for action in [*history, -1]:
            while state.is_chance_node():
                state.apply_action(next(cards))
            if action < 0:
                break
            state.apply_action(action)
        states.append(state)
    return states


def of_classes(game: Holdem, public: PublicTree, player: int) -> Spots:
    """Returns a spot for each of a player's preflop information states, in listing order."""
    history = np.full((len(public.player), game.max_game_length()), -1, np.int32)
    for child, parent in enumerate(expand(public.num_children)[0].tolist(), start=1):
        history[child] = history[parent]
        if public.player[parent] != CHANCE:
            history[child, len(public.hands[parent].moves)] = public.action[child]
    own, holes = history[public.player == player], starting_hands.examples()
    flop = np.zeros((len(own) * len(holes), FLOP_SIZE), np.int32)
    return Spots(np.tile(holes, (len(own), 1)), flop, own.repeat(len(holes), axis=0))


def betting_of(rules: bets.NoLimit, history: np.ndarray) -> bets.Betting:
    """Returns the betting after [n, length] actions."""
    betting = bets.Betting(*(np.full(len(history), x, np.int32) for x in rules.start()))
    for actions in history.T[(history >= 0).any(axis=0)]:
        after = rules.apply(betting, actions, np)
        betting = bets.Betting(*np.where(actions < 0, betting, after))
    return betting
