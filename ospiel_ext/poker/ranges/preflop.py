"""The sequence form of hold'em before the flop, over the 169 classes of starting hands.

Suits are interchangeable before the flop, so the hands of one class can play alike with no loss.
The payoffs are then the betting's terminals times two 169 x 169 matrices, which hold card removal
and all-in equity exactly. No deal is ever enumerated.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.core import add_at, record, static, take
from ospiel_ext.games.base import TERMINAL
from ospiel_ext.poker.games import betting, starting_hands
from ospiel_ext.poker.games.starting_hands import NUM_CLASSES
from ospiel_ext.poker.ranges.first_round import FirstRound
from ospiel_ext.poker.ranges.public_tree import last_pairs
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.tree import Ints, sequence_indices
from ospiel_ext.trees.treeplex import lay_out


class Terminals(NamedTuple):
    """L terminals of the betting that are settled by one matrix."""

    own: Array  # [L, 169] each class's last sequence, in the player's Q
    other: Array  # [L, 169] in the opponent's Q
    winnings: Array  # [L, 1]
    matrix: Array  # [169, 169] the own class's expected share of the stake, times its chance


@record
class ClassPayoffs:
    """Implements `Payoffs`."""

    terminals: tuple[Terminals, ...]
    player: int = static()

    def __call__(self, plans: Sequence[Array]) -> Array:
        utilities = jnp.zeros_like(plans[self.player])
        for own, other, winnings, matrix in self.terminals:
            reach = take(plans[1 - self.player], other) * winnings
            utilities = add_at(utilities, own, jnp.dot(reach, matrix.T, precision="highest"))
        return utilities


def class_form(first: FirstRound) -> tuple[SequenceForm, tuple[Ints, ...]]:
    """Returns the form of a game that has only this round, and each player's [S] indices in Q."""
    game = first.game
    public = first.betting_tree
    ended = public.player == TERMINAL
    treeplexes = []
    all_indices = []
    last_sequences = []
    for player, states in enumerate(first.information_states):
        nodes = np.flatnonzero(public.player == player)
        last = last_pairs(public, nodes, states, NUM_CLASSES)
        treeplex, indices = lay_out(states.num_actions, last[nodes].ravel())
        treeplexes.append(treeplex)
        all_indices.append(indices)
        last_sequences.append(sequence_indices(indices, last[ended]))

    final = betting.Betting(*(field[ended] for field in public.betting()))
    folded = final.folded == 1
    winnings = betting.winnings(final, 1, np).astype(float)[:, None]
    matchups = starting_hands.matchups(game.cards)
    board_size = sum(game.num_board_cards)
    chances = matchups / matchups.sum()
    num_deals = matchups.sum() * math.comb(len(game.deck) - 4, board_size)
    margins = starting_hands.margins(board_size, game.cards) / num_deals

    def payoffs(player: int) -> ClassPayoffs:
        own = last_sequences[player]
        other = last_sequences[1 - player]
        kinds = [(folded, winnings * (1 - 2 * player), chances), (~folded, winnings, margins)]
        terminals = [Terminals(own[k], other[k], won[k], matrix) for k, won, matrix in kinds]
        return ClassPayoffs(tuple(terminals), player)

    return SequenceForm(tuple(treeplexes), (payoffs(0), payoffs(1))), tuple(all_indices)
