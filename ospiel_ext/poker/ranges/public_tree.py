"""The betting tree of one of our poker games, without the cards."""

import dataclasses
from collections.abc import Callable

import numpy as np

from ospiel_ext.core import limits
from ospiel_ext.games.base import CHANCE, TERMINAL
from ospiel_ext.poker.games.betting import Betting
from ospiel_ext.poker.games.poker import Hand, PokerGame
from ospiel_ext.trees.tree import InformationStates, Ints, expand, first_children


@dataclasses.dataclass(frozen=True, eq=False)
class PublicTree:
    """Nodes, breadth first. A chance node has one child, which stands for every card."""

    hands: list[Hand]  # [N] with placeholder cards
    player: Ints  # [N]
    num_children: Ints  # [N]
    action: Ints  # [N] the action that leads here

    def betting(self) -> Betting:
        """Returns every node's betting, as [N] arrays."""
        fields = np.array([hand.betting for hand in self.hands], np.int32).T
        return Betting(*fields[: len(Betting._fields)])

    def histories(self) -> list[tuple[int, ...]]:
        """Returns the players' actions before each node."""
        histories: list[tuple[int, ...]] = [()]
        for parent, action in zip(
            expand(self.num_children)[0], self.action[1:].tolist(), strict=True
        ):
            histories.append(histories[parent] + (action,) * int(self.player[parent] != CHANCE))
        return histories

    def information_states(self, keys: list[str], nodes: Ints) -> InformationStates:
        """Returns the information states with these [I] keys, which lie at these [I] nodes."""
        state, action_index = expand(self.num_children[nodes])
        first_child = first_children(self.num_children)
        actions = self.action[first_child[nodes][state] + action_index]
        return InformationStates(keys, self.num_children[nodes], actions)


def public_tree(
    game: PokerGame, max_nodes: int, copies: Callable[[int], int], first_round: bool = False
) -> PublicTree:
    """Lists the tree, unless it stands for more than `max_nodes` nodes.

    Args:
        game: the game.
        max_nodes: the limit.
        copies: how many nodes a public one stands for, given the number of cards dealt.
        first_round: whether to stop where a second round of betting follows.
    """
    hands: list[Hand] = []
    parents = [-1]
    actions = [0]
    players = []
    counts = []
    total = copies(0)
    for parent, action in zip(parents, actions, strict=True):  # Both grow as we go.
        hand = game.start() if parent < 0 else game.advance(hands[parent], action)
        player = game.mover(hand)
        moves = () if player == TERMINAL else (0,) if player == CHANCE else game.moves(hand)
        if first_round and 0 < hand.betting.round < game.rules.num_rounds:
            moves = ()
        total += len(moves) * copies(len(hand.cards) + (player == CHANCE))
        if total > max_nodes:
            raise limits.too_large(game, max_nodes)
        players.append(player)
        counts.append(len(moves))
        actions.extend(moves)
        parents.extend([len(hands)] * len(moves))
        hands.append(hand)
    return PublicTree(
        hands, np.array(players, np.int16), np.array(counts, np.int32), np.array(actions, np.int32)
    )


def last_pairs(public: PublicTree, nodes: Ints, states: InformationStates, width: int) -> Ints:
    """Returns [N, width] each hand's last pair in S before each node, or -1.

    The player acts at `nodes`, and has `width` states at each.
    """
    offsets = dict(zip(nodes.tolist(), states.offsets.reshape(-1, width), strict=True))
    last = np.full((len(public.player), width), -1, np.int32)
    for child, (parent, action_index) in enumerate(
        zip(*expand(public.num_children), strict=True), start=1
    ):
        last[child] = offsets[parent] + action_index if parent in offsets else last[parent]
    return last
