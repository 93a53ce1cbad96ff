"""What a hold'em hand has made on a board, and what it draws to, in the words of players."""

from collections.abc import Sequence

import numpy as np

from ospiel_ext.poker.games import hand_ranking, starting_hands
from ospiel_ext.poker.games.hand_ranking import NUM_RANKS, NUM_SUITS

# From the weakest to the strongest. One pair is divided by how it relates to the board.
MADE_HANDS = (
    "High card",
    "Pair on the board",
    "Lower pair",
    "Top pair",
    "Overpair",
    "Two pair",
    "Three of a kind",
    "Straight",
    "Flush",
    "Full house",
    "Four of a kind",
    "Straight flush",
)
DRAWS = ("", "straight draw", "flush draw", "straight and flush draw")

_PAIR, _STRAIGHT, _FLUSH = 1, 4, 5  # among the categories of `hand_ranking.strength`
_ACE = NUM_RANKS - 1
_STRAIGHTS = [{_ACE, 0, 1, 2, 3}, *({*range(low, low + 5)} for low in range(NUM_RANKS - 4))]


def made_hands(board: Sequence[int]) -> np.ndarray:
    """Returns [1326] places in `MADE_HANDS`, which mean nothing for hands that the board blocks."""
    strengths = _strengths(board)
    category = strengths >> 2 * NUM_RANKS
    paired_rank = np.frexp((strengths >> NUM_RANKS) % (1 << NUM_RANKS))[1] - 1
    board_ranks = [card // NUM_SUITS for card in board]
    kind_of_pair = MADE_HANDS.index("Top pair") + np.sign(paired_rank - max(board_ranks))
    if len(set(board_ranks)) < len(board_ranks):
        kind_of_pair[:] = MADE_HANDS.index("Pair on the board")
    above_a_pair = category + MADE_HANDS.index("Two pair") - (_PAIR + 1)
    return np.select([category < _PAIR, category == _PAIR], [0, kind_of_pair], above_a_pair)


def draws(board: Sequence[int]) -> np.ndarray:
    """Returns [1326] places in `DRAWS`. A draw lacks one card, and uses a card of the hand."""
    hands = starting_hands.hands()
    if len(board) == 5:
        return np.zeros(len(hands), int)
    category = _strengths(board) >> 2 * NUM_RANKS
    to_a_flush = np.zeros(len(hands), bool)
    for suit in range(NUM_SUITS):
        in_hand = (hands % NUM_SUITS == suit).sum(axis=1)
        on_board = sum(card % NUM_SUITS == suit for card in board)
        to_a_flush |= (in_hand > 0) & (in_hand + on_board == 4)
    to_a_straight = np.zeros(len(hands), bool)
    for ranks in _STRAIGHTS:
        missing = ranks - {card // NUM_SUITS for card in board}
        num_held = sum((hands // NUM_SUITS == rank).any(axis=1) for rank in missing)
        to_a_straight |= (num_held > 0) & (num_held == len(missing) - 1)
    return (to_a_straight & (category < _STRAIGHT)) + 2 * (to_a_flush & (category < _FLUSH))


def _strengths(board: Sequence[int]) -> np.ndarray:
    return hand_ranking.strength_on_boards(starting_hands.hands(), np.array([board]))[0]
