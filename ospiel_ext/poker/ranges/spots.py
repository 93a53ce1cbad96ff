"""Decisions in hold'em as NumPy arrays, so that a policy can answer for many at once."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from ospiel_ext.aliases import Numeric
from ospiel_ext.games.base import CHANCE
from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.poker.ranges.public_tree import PublicTree

FLOP_SIZE = 3


class Spots(NamedTuple):
    """What the player to move knows, in each of n hands. Cards have the full deck's numbers."""

    hole: Numeric  # [n, 2], or as many as the game deals
    board: Numeric  # [n, 3 or more] a card has no meaning before it is dealt
    history: Numeric  # [n, longest game] the players' actions, then -1

    def at(self, which: Numeric) -> "Spots":
        """Returns some of the hands."""
        return Spots(*(field[which] for field in self))


def board_width(game: Holdem) -> int:
    """Returns the room for a spot's board."""
    return max(FLOP_SIZE, game.num_cards[-2] - 2 * game.num_hole_cards)


def same_betting(game: Holdem, holes: np.ndarray, board: Numeric, history: Sequence[int]) -> Spots:
    """Returns the spots of [n, 2] hands on one board or on n, after the same actions."""
    padded = np.full((len(holes), game.max_game_length()), -1, np.int32)
    padded[:, : len(history)] = history
    boards = np.zeros((len(holes), board_width(game)), np.int32)
    boards[:, : np.atleast_1d(board).shape[-1]] = board
    return Spots(holes, boards, padded)


def at_histories(game: Holdem, holes: np.ndarray, histories: Sequence[Sequence[int]]) -> Spots:
    """Returns the spots of [n, 2] hands after each of the histories, on no particular board."""
    spots = same_betting(game, np.tile(holes, (len(histories), 1)), 0, ())
    for i, history in enumerate(histories):
        spots.history[i * len(holes) : (i + 1) * len(holes), : len(history)] = history
    return spots


def of_states(game: Holdem, states: Sequence[pyspiel.State]) -> Spots:
    """Returns the spots of decisions, which may be those of a native game's original."""
    spots = same_betting(game, np.zeros((len(states), game.num_hole_cards), np.int32), 0, ())
    for row, state in enumerate(states):
        history = state.full_history()
        cards = [game.cards[move.action] for move in history if move.player == CHANCE]
        actions = [move.action for move in history if move.player != CHANCE]
        spots.hole[row] = game.hole(cards, state.current_player())
        board = game.board_of(cards)
        spots.board[row, : len(board)] = board
        spots.history[row, : len(actions)] = actions
    return spots


def to_states(game: Holdem, spots: Spots, player: int) -> list[pyspiel.State]:
    """Returns a state for each of a player's spots. The opponent's cards are any that are free."""
    states = []
    for hole, board, history in zip(*(field.tolist() for field in spots), strict=True):
        other = [card for card in game.cards if card not in hole and card not in board][: len(hole)]
        cards = map(
            game.cards.index, [*other, *hole, *board] if player else [*hole, *other, *board]
        )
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
    of_player = itertools.compress(public.histories(), public.player == player)
    return at_histories(game, starting_hands.examples(), list(of_player))


def betting_of(rules: bets.Rules, history: np.ndarray) -> bets.Betting:
    """Returns the betting after [n, length] actions."""
    betting = bets.Betting(*(np.full(len(history), x, np.int32) for x in rules.start()))
    for actions in history.T[(history >= 0).any(axis=0)]:
        after = rules.apply(betting, actions, np)
        betting = bets.Betting(*np.where(actions < 0, betting, after))
    return betting
