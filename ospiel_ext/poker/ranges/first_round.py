"""The information states of hold'em's first round, listed from its betting without any deals.

A player's states are by decision, and then by class of starting hand or, in a spot, by hand.
"""

import dataclasses
import functools
import sys
from collections.abc import Iterator

import numpy as np
import pyspiel

from ospiel_ext.games.base import View
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.capabilities import RangeGame, is_subgame
from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.poker.games.starting_hands import NUM_CLASSES
from ospiel_ext.poker.games.state_names import class_key
from ospiel_ext.poker.games.subgame.game import HoldemSubgame
from ospiel_ext.poker.ranges import spots
from ospiel_ext.poker.ranges.public_tree import PublicTree, public_tree
from ospiel_ext.trees.compiled import ListedGame
from ospiel_ext.trees.tree import InformationStates, first_children


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class FirstRound(ListedGame):
    """The first round's information states. Any later rounds are left out."""

    betting_tree: PublicTree

    def decisions(self) -> list[spots.Spots]:
        return [spots.of_classes(self.game, self.betting_tree, player) for player in (0, 1)]

    def action_names(self) -> list[list[list[str]]]:
        game = self.game
        names = []
        for player, states in enumerate(self.information_states):
            nodes = np.flatnonzero(self.betting_tree.player == player)
            of_player = []
            for node in nodes:  # Each betting node has one information state for each hand.
                hand = self.betting_tree.hands[node]
                words = [game.name_action(hand, player, action) for action in game.moves(hand)]
                of_player += [words] * (len(states.keys) // len(nodes))
            names.append(of_player)
        return names


def first_round(game: RangeGame, max_nodes: int = sys.maxsize) -> FirstRound:
    """Lists the first round. A betting node counts as one history for each class of hands."""
    public = public_tree(game, max_nodes, lambda dealt: NUM_CLASSES, first_round=True)
    states_of_game = _spot_states if is_subgame(game) else _class_states
    return FirstRound(
        game=game,
        information_states=tuple(_information_states(game, public, player) for player in (0, 1)),
        representatives=functools.partial(states_of_game, game, public),  # type: ignore[arg-type]
        enumerated_tree=None,
        betting_tree=public,
    )


def _information_states(game: RangeGame, public: PublicTree, player: int) -> InformationStates:
    nodes = np.flatnonzero(public.player == player)
    all_moves = [game.describe_moves(public.hands[node]) for node in nodes]
    if not is_subgame(game):
        keys = [class_key(player, c, moves) for moves in all_moves for c in range(NUM_CLASSES)]
        return public.information_states(keys, nodes.repeat(NUM_CLASSES))
    holes = starting_hands.hands()[game.ranges[player] > 0].tolist()
    hands = [game.describe_cards(2 * hole, View(True, True, (player,))) for hole in holes]
    keys = [cards + moves for moves in all_moves for cards in hands]
    return public.information_states(keys, nodes.repeat(len(hands)))


def _class_states(game: Holdem, public: PublicTree) -> Iterator[tuple[int, int, pyspiel.State]]:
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


def _spot_states(
    game: HoldemSubgame, public: PublicTree
) -> Iterator[tuple[int, int, pyspiel.State]]:
    """Yields (player, index in I, state) for each hand at each decision of the first round."""
    histories = public.histories()
    for player in (0, 1):
        hands = np.flatnonzero(game.ranges[player]).tolist()
        for place, hand in enumerate(hands):
            start = game.state_with(player, hand, (), ())
            assert start is not None
            for number, node in enumerate(np.flatnonzero(public.player == player)):
                state = start.clone()
                for action in histories[node]:
                    state.apply_action(action)
                yield player, number * len(hands) + place, state
