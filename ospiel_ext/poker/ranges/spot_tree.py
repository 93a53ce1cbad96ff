"""A hold'em spot as a `RangeTree`, for the kernel. A hand's tokens are its two cards."""

import functools
from typing import NamedTuple

import numpy as np

from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games import hand_ranking, starting_hands
from ospiel_ext.poker.games.subgame.game import HoldemSubgame, faced
from ospiel_ext.poker.ranges.rounds import Node
from ospiel_ext.poker.ranges.spot_boards import Street, hand_images, streets_of
from ospiel_ext.ranges import tree
from ospiel_ext.ranges.structures import HAND
from ospiel_ext.ranges.tree import BoardHands, PublicNode, PublicRound, RangeTree
from ospiel_ext.trees.tree import Ints

NUM_HANDS = 1326  # It is also the number of padding.
_BOARDS_AT_ONCE = 48  # in ranking hands, so that the arrays stay small


class Seating(NamedTuple):
    """Where one player's hands are on each of a street's B boards."""

    numbers: Ints  # [B, K] the hand at each place
    places: Ints  # [B, 1327] each hand's place; K if the player cannot hold it, and for padding


class SpotTree(NamedTuple):
    """A spot's tree, and what its boards and places mean."""

    tree: RangeTree
    streets: list[Street]
    seatings: list[list[Seating]]  # for each street and player


def spot_tree(game: HoldemSubgame, merges: bool) -> SpotTree:
    """Returns the tree, with or without merged suits. The game keeps it for later calls."""
    known = game.range_trees
    if merges not in known:
        known[merges] = _built(game, streets_of(game, merges))
    return known[merges]


def is_free(boards: Ints, hands: Ints) -> np.ndarray:
    """Returns [B, n] whether each of the hands, by number, has no card of each board."""
    board_masks = (np.int64(1) << boards).sum(axis=1)
    hand_masks = (np.int64(1) << starting_hands.hands()[hands]).sum(axis=1)
    return board_masks[:, None] & hand_masks == 0


def _built(game: HoldemSubgame, streets: list[Street]) -> SpotTree:
    chance = 1 / (game.ranges[0] @ faced(game.ranges[1]))
    lines = [Node((), game.rules.start())]
    rounds = []
    seatings: list[list[Seating]] = []
    for number, street in enumerate(streets):
        is_last = number == len(streets) - 1
        forest = tree.list_forest(lines, functools.partial(_describe, game.rules, number), chance)
        strengths = _strengths(game, street.cards, is_last)
        seated = [_seating(strengths, weights > 0) for weights in game.ranges]
        sides = [
            BoardHands(
                counts=(seating.numbers < NUM_HANDS).sum(axis=1, dtype=np.int32),
                hands=_hands(seating, seated[1 - player], strengths),
                earlier=_earlier(street, seating, seatings[-1][player] if number else seating),
                representatives=None if is_last else _representatives(street, seating),
            )
            for player, seating in enumerate(seated)
        ]
        bounds = np.arange(len(street.cards) + 1)
        first_child = 0 * bounds
        if not is_last:
            following = streets[number + 1]
            first_child = np.append(following.board, len(following.cards))[
                following.parent.searchsorted(bounds)
            ]
        first_copy = street.board.searchsorted(bounds)
        rounds.append(PublicRound(forest, sides, *np.array([first_child, first_copy], np.int32)))
        seatings.append(seated)
        lines = [forest.points[node] for node in forest.deals]
        chance /= 48 - street.cards.shape[1]  # the cards that two hands and this board leave
    ranges = [
        np.append(weights, 0)[seating.numbers[0]]
        for weights, seating in zip(game.ranges, seatings[0], strict=True)
    ]
    return SpotTree(RangeTree(rounds, ranges), streets, seatings)


def _describe(rules: bets.Rules, round_number: int, node: Node) -> PublicNode:
    betting = node.betting
    if betting.folded:
        return PublicNode(tree.FOLD, payoffs=rules.returns(betting, 0))
    if betting.round == round_number:
        children = [node.child(rules, action) for action in rules.legal_actions(betting)]
        return PublicNode(betting.player, children)
    if round_number < rules.num_rounds - 1:
        return PublicNode(tree.DEAL)
    after_a_tie = rules.returns(betting, 0)
    stake = rules.returns(betting, 1)[0] - after_a_tie[0]
    return PublicNode(tree.SHOWDOWN, stake=stake, payoffs=after_a_tie)


def _strengths(game: HoldemSubgame, boards: Ints, is_shown: bool) -> Ints:
    """Returns [B, 1327] the strengths of the hands that can be held, and `NO_HAND` elsewhere."""
    held = np.flatnonzero(game.ranges.any(axis=0))
    strengths = np.full((len(boards), NUM_HANDS + 1), tree.NO_HAND, np.int32)
    for first in range(0, len(boards), _BOARDS_AT_ONCE):
        some = boards[first : first + _BOARDS_AT_ONCE]
        board, hand = np.nonzero(is_free(some, held))
        cards = np.hstack([some[board], starting_hands.hands()[held[hand]]])
        strengths[first + board, held[hand]] = hand_ranking.strength(cards) if is_shown else 0
    return strengths


def _seating(strengths: Ints, in_range: np.ndarray) -> Seating:
    held = np.flatnonzero(in_range).astype(np.int16)
    order = strengths[:, held].argsort(axis=1, kind="stable")
    counts = (strengths[:, held] < tree.NO_HAND).sum(axis=1)
    width = tree.padded(int(counts.max()))
    numbers = np.pad(held[order], [(0, 0), (0, width)])[:, :width]
    numbers = np.where(np.arange(width) < counts[:, None], numbers, np.int16(NUM_HANDS))
    places = np.full(strengths.shape, width, np.int16)
    np.put_along_axis(places, numbers, np.arange(width, dtype=np.int16), axis=1)
    places[:, NUM_HANDS] = width
    return Seating(numbers, places)


def _hands(seating: Seating, opponent: Seating, strengths: Ints) -> np.ndarray:
    numbers = np.pad(seating.numbers, [(0, 0), (0, 1)], constant_values=NUM_HANDS)
    hands = np.zeros(numbers.shape, HAND)
    hands["tokens"] = starting_hands.hands().astype(np.uint8)[numbers % NUM_HANDS]
    hands["twin"] = np.take_along_axis(opponent.places, numbers, axis=1)
    hands["strength"] = np.take_along_axis(strengths, numbers, axis=1)
    return hands


def _earlier(street: Street, seating: Seating, before: Seating) -> np.ndarray:
    originals = _hand_originals()[street.renaming[:, None], seating.numbers[street.board]]
    return before.places[street.parent[:, None], originals].astype(np.uint16)


@functools.cache
def _hand_originals() -> Ints:
    """Returns [24, 1327] the hand that each renaming turns into each hand, or into padding."""
    originals = hand_images().argsort(axis=1).astype(np.int16)
    return np.pad(originals, [(0, 0), (0, 1)], constant_values=NUM_HANDS)


def _representatives(street: Street, seating: Seating) -> np.ndarray | None:
    if not street.symmetries[:, 1:].any():
        return None
    least = np.array([_hand_originals()[kept].min(axis=0) for kept in street.symmetries])
    numbers = np.take_along_axis(least, seating.numbers, axis=1)
    return np.take_along_axis(seating.places, numbers, axis=1).astype(np.uint16)
