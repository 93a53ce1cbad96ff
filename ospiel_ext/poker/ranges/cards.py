"""What the range form needs to know about the cards of a hold'em game or spot."""

import itertools
import math

import numpy as np

from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.capabilities import RangeGame, is_subgame
from ospiel_ext.poker.games.subgame.game import faced
from ospiel_ext.poker.ranges import suits
from ospiel_ext.poker.ranges.boards import Boards, shared_boards
from ospiel_ext.poker.ranges.suits import Symmetries
from ospiel_ext.trees.tree import Floats, Ints


def ranges_of(game: RangeGame) -> Floats:
    """Returns [P, 1326] the weight of each hand at the start."""
    return game.ranges if is_subgame(game) else _whole_ranges(game.cards)


def deal_sizes(game: RangeGame) -> tuple[int, ...]:
    """Returns the number of cards in each deal to the board; none if all betting comes first."""
    sizes = (after - before for before, after in itertools.pairwise(game.num_cards))
    return tuple(filter(None, sizes)) if game.rules.num_rounds > 1 else ()


def symmetries_of(game: RangeGame) -> Symmetries:
    """Returns the renamings of the suits that change nothing in the game."""
    return suits.symmetries_of(game.cards, game.board_of(()), ranges_of(game))


def boards_of(game: RangeGame, symmetries: Symmetries | None = None) -> Boards:
    """Returns the game's boards, merged by these symmetries, or by all that the game has."""
    held = (ranges_of(game) > 0).tobytes()
    given = tuple(game.board_of(()))
    symmetries = symmetries or symmetries_of(game)
    return shared_boards(game.cards, given, deal_sizes(game), held, symmetries)


def flops_of(deck: tuple[int, ...]) -> Boards:
    """Returns the boards of a game with this deck whose only deal is a flop."""
    ranges = _whole_ranges(deck)
    symmetries = suits.symmetries_of(deck, (), ranges)
    return shared_boards(deck, (), (3,), (ranges > 0).tobytes(), symmetries)


def deal_chances(game: RangeGame) -> list[float]:
    """Returns for each round the probability of one board and two hands, each of weight 1."""
    ranges = ranges_of(game)
    chances = [1 / (ranges[0] @ faced(ranges[1]))]
    num_unseen = len(game.cards) - len(game.board_of(())) - 4
    for size in deal_sizes(game):
        chances.append(chances[-1] / math.comb(num_unseen, size))
        num_unseen -= size
    return chances


def first_states(game: RangeGame, player: int) -> tuple[Ints, int]:
    """Returns [1326] each hand's information state at a first-round decision, and their number.

    A spot has a state for each hand of the range, and a whole game one for each of the 169 classes.
    """
    if not is_subgame(game):
        return starting_hands.hand_classes(starting_hands.hands()), starting_hands.NUM_CLASSES
    is_held = game.ranges[player] > 0
    return np.maximum(is_held.cumsum() - 1, 0), int(is_held.sum())


def _whole_ranges(deck: tuple[int, ...]) -> Floats:
    return np.ones((2, 1)) * np.isin(starting_hands.hands(), deck).all(axis=1)
