"""The sequence form of hold'em before the flop, over the 169 classes of starting hands.

Suits are interchangeable before the flop, so the hands of one class can play alike with no loss.
The payoffs are then the betting's terminals times two 169 x 169 matrices, which hold card removal
and all-in equity exactly. No deal is ever enumerated. Where more betting follows, the range form
adds what it is worth.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pyspiel
from jax import Array

from ospiel_ext.core import add_at, record, static, take
from ospiel_ext.games.base import TERMINAL
from ospiel_ext.poker.games import betting, starting_hands
from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.poker.games.starting_hands import NUM_CLASSES
from ospiel_ext.poker.games.state_names import class_key
from ospiel_ext.poker.ranges.form import RangeForm, make_form
from ospiel_ext.poker.ranges.public_tree import PublicTree, last_pairs
from ospiel_ext.poker.ranges.rounds import Node
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.tree import InformationStates, Ints, first_children, sequence_indices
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


def class_form(
    game: Holdem, public: PublicTree
) -> tuple[tuple[InformationStates, ...], SequenceForm, tuple[Ints, ...], RangeForm | None]:
    """Returns each player's information states, the form, each pair's index in Q, and what follows.

    Args:
        game: the game.
        public: its first round.
    """
    ended = public.player == TERMINAL
    goes_on = np.flatnonzero(~ended & (public.num_children == 0))
    all_states = []
    treeplexes = []
    all_indices = []
    last_sequences = []
    before_flop = []
    for player in (0, 1):
        nodes = np.flatnonzero(public.player == player)
        moves = [game.describe_moves(public.hands[node]) for node in nodes]
        keys = [class_key(player, c, text) for text in moves for c in range(NUM_CLASSES)]
        states = public.information_states(keys, nodes.repeat(NUM_CLASSES))
        last = last_pairs(public, nodes, states, NUM_CLASSES)
        treeplex, indices = lay_out(states.num_actions, last[nodes].ravel())
        all_states.append(states)
        treeplexes.append(treeplex)
        all_indices.append(indices)
        last_sequences.append(sequence_indices(indices, last[ended]))
        before_flop.append(sequence_indices(indices, last[goes_on]))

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

    form = SequenceForm(tuple(treeplexes), (payoffs(0), payoffs(1)))
    later = None
    if game.rules.num_rounds > 1:
        histories = public.histories()
        lines = [Node(histories[node], public.hands[node].betting) for node in goes_on]
        later = make_form(game, lines, tuple(before_flop))
    return tuple(all_states), form, tuple(all_indices), later


def representatives(game: Holdem, public: PublicTree) -> Iterator[tuple[int, int, pyspiel.State]]:
    """Yields (player, index in I, state) for each of the 1,326 hands at each decision."""
    first_child = first_children(public.num_children).tolist()
    for player in (0, 1):
        own = public.player == player
        index = (np.cumsum(own) - 1).tolist()
        needed = own.copy()
        for node in reversed(range(len(own))):
            needed[node] |= needed[first_child[node] :][: public.num_children[node]].any()
        for hand in starting_hands.hands().tolist():
            other = [card for card in range(4) if card not in hand][:2]
            state = game.new_initial_state()
            for card in other + hand if player else hand + other:
                state.apply_action(card)
            number = starting_hands.hand_class(hand)
            stack = [(game.num_cards[0], state)]
            while stack:
                node, state = stack.pop()
                children = range(first_child[node], first_child[node] + public.num_children[node])
                stack += [(c, state.child(int(public.action[c]))) for c in children if needed[c]]
                if own[node]:
                    yield player, index[node] * NUM_CLASSES + number, state
