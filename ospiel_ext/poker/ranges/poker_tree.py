"""The tree of one of our poker games, as the product of its betting tree and its deals.

This gives what `walk` gives, up to the order of the information states, without making a state
object for each history.
"""

import itertools
import math

import numpy as np

from ospiel_ext.games.base import CHANCE, TERMINAL, View
from ospiel_ext.poker.games.poker import PokerGame
from ospiel_ext.poker.ranges.public_tree import PublicTree, public_tree
from ospiel_ext.trees.tree import InformationStates, Ints, Tree, expand, first_children


def poker_tree(game: PokerGame, max_nodes: int) -> Tree:
    """Returns the game's tree, or refuses one of more than `max_nodes` histories."""
    deck = range(len(game.deck))
    public = public_tree(game, max_nodes, lambda dealt: math.perm(len(deck), dealt))
    # Deals in dictionary order by length are a breadth-first tree too.
    deals = [d for n in range(game.num_cards[-1] + 1) for d in itertools.permutations(deck, n)]
    cards_left = np.array([len(deck) - len(deal) for deal in deals], np.int32)
    last_card = np.array([deal[-1] if deal else 0 for deal in deals], np.int32)
    first_deal = first_children(cards_left)
    first_public = first_children(public.num_children)

    node: Ints = np.zeros(1, np.int32)
    deal: Ints = np.zeros(1, np.int32)
    action = np.zeros(1, np.int32)
    probability = np.ones(1)
    levels = []
    while node.size:
        chance = public.player[node] == CHANCE
        counts = np.where(chance, cards_left[deal], public.num_children[node])
        levels.append((node, deal, counts, action, probability))
        parent, action_index = expand(counts)
        dealt = chance[parent]
        node = first_public[node[parent]] + np.where(dealt, 0, action_index)
        deal = np.where(dealt, first_deal[deal[parent]] + action_index, deal[parent])
        action = np.where(dealt, last_card[deal], public.action[node])
        probability = np.where(dealt, 1 / counts[parent], 1.0)
    node, deal, counts, action, probability = map(np.concatenate, zip(*levels, strict=True))
    del levels

    player = public.player[node]
    index = np.zeros(len(node), np.int32)
    information_states = []
    for acting in (0, 1):
        is_acting = player == acting
        states, index[is_acting] = _information_states(
            game, acting, public, deals, node[is_acting], deal[is_acting]
        )
        information_states.append(states)
    ended = player == TERMINAL
    index[ended] = np.arange(ended.sum())
    showdown = np.array([game.showdown(d) if len(d) == len(deals[-1]) else 0 for d in deals])
    outcomes = game.rules.winnings(public.betting(), np.array([[-1], [0], [1]]), np).astype(float)
    payoff = outcomes[1 + showdown[deal[ended]], node[ended]]
    returns = np.stack([payoff, -payoff], axis=1)
    return Tree(player, counts, index, action, probability, returns, tuple(information_states))


def _information_states(
    game: PokerGame,
    player: int,
    public: PublicTree,
    deals: list[tuple[int, ...]],
    node: Ints,
    deal: Ints,
) -> tuple[InformationStates, Ints]:
    """Returns the player's information states, and that of each (public node, deal) given."""
    view = View(recall=True, public=True, hands=(player,))
    seen, view_index = np.unique([game.describe_cards(d, view) for d in deals], return_inverse=True)
    distinct, index = np.unique(node * np.int64(len(seen)) + view_index[deal], return_inverse=True)
    state_node, state_seen = np.divmod(distinct, len(seen))
    cards = seen.tolist()
    moves = {n: game.describe_moves(public.hands[n]) for n in np.unique(state_node).tolist()}
    pairs = zip(state_seen.tolist(), state_node.tolist(), strict=True)
    return public.information_states([cards[s] + moves[n] for s, n in pairs], state_node), index
