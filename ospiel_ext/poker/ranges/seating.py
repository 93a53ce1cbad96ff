"""Seats each player's classes of hands on each board, in order of strength, as `BoardHands`.

A hand's tokens are its two cards. Cards that a renaming of the board turns into each other share a
token.
"""

import weakref
from typing import NamedTuple

import numpy as np

from ospiel_ext.poker.games import hand_ranking, starting_hands
from ospiel_ext.poker.ranges.boards import NUM_HANDS, Boards, Street
from ospiel_ext.poker.ranges.suits import RENAMINGS
from ospiel_ext.ranges.structures import HAND
from ospiel_ext.ranges.tree import NO_HAND, BoardHands, padded
from ospiel_ext.trees.tree import Ints

# Hands are ranked on this many boards at a time, so that the arrays fit in a core's cache.
_BOARDS_AT_ONCE = 16


class Seating(NamedTuple):
    """Where one player's hands are on each of a street's B boards."""

    numbers: Ints  # [B, K] the first hand of the class at each place; padding repeats place 0
    places: Ints  # [B, 1326] the place of each hand's class; K if the player cannot hold it
    side: BoardHands


_SEATINGS: weakref.WeakKeyDictionary[Boards, list[list[Seating]]] = weakref.WeakKeyDictionary()


def seatings_of(boards: Boards) -> list[list[Seating]]:
    """Returns the seating of each street and player. Only the last street has strengths."""
    if boards not in _SEATINGS:
        found: list[list[Seating]] = []
        for street in boards.streets:
            is_shown = street is boards.streets[-1] and street.cards.shape[1] > 0
            before = (boards.streets[len(found) - 1], found[-1]) if found else None
            found.append(_seated(street, is_shown, before))
        _SEATINGS[boards] = found
    return _SEATINGS[boards]


def _seated(
    street: Street, is_shown: bool, before: tuple[Street, list[Seating]] | None
) -> list[Seating]:
    players = (0,) if street.classes[0] is street.classes[1] else (0, 1)
    held = np.flatnonzero((np.maximum(*street.classes) >= 0).any(axis=0)).astype(np.int16)
    strengths = np.zeros((len(street), len(held)), np.int32)
    for first in range(0, len(street) * is_shown, _BOARDS_AT_ONCE):
        some = slice(first, first + _BOARDS_AT_ONCE)
        holes = starting_hands.hands()[held]
        strengths[some] = hand_ranking.strength_on_boards(holes, street.cards[some])
    orders = [_in_order(street, player, held, strengths) for player in players]
    seatings = []
    for player, (numbers, places, ranked) in zip(players, orders, strict=True):
        counts = np.diff(street.first_columns[player]).astype(np.int32)
        is_real = np.arange(numbers.shape[1]) < counts[:, None]
        tokens, sizes = _tokens_and_sizes(street, numbers)
        sizes *= is_real[..., None]
        hands = np.zeros((len(street), numbers.shape[1] + 1), HAND)
        hands["strength"] = NO_HAND
        hands["strength"][:, :-1] = ranked
        hands["tokens"][:, :-1] = tokens
        hands["twin"][:, :-1] = _along_rows(orders[-1 - player][1], numbers)
        earlier: Ints = np.arange(numbers.shape[1])[None]
        copies = is_real * np.float32(1)
        if before is not None:
            earlier_seating = before[1][player]
            earlier = earlier_seating.places[street.parents[:, None], numbers] * is_real
            earlier_sizes = earlier_seating.side.sizes[street.parents[:, None], earlier, 0]
            copies = (
                np.float32(street.copies[:, None]) * sizes[..., 0] / np.maximum(earlier_sizes, 1)
            )
        side = BoardHands(counts, hands, sizes, earlier.astype(np.uint16), copies)
        seatings.append(Seating(numbers, places, side))
    return [seatings[0], seatings[-1]]


def _in_order(street: Street, player: int, held: Ints, strengths: Ints) -> tuple[Ints, Ints, Ints]:
    """Returns a `Seating`'s numbers and places, and [B, K] the strength at each place."""
    width = padded(int(np.diff(street.first_columns[player]).max()))
    is_seated = street.is_first_of_class(player).take(held, axis=1)
    # A key has the strength in its high bits and the hand in its low ones, so it sorts by both.
    keys = np.where(is_seated, strengths, NO_HAND).astype(np.int64) << 16 | held
    keys.sort(axis=1)
    keys = np.pad(keys, [(0, 0), (0, width)], constant_values=NO_HAND << 16)[:, :width]
    ranked = (keys >> 16).astype(np.int32)
    is_real = ranked < NO_HAND
    numbers = (np.where(is_real, keys, keys[:, :1]) & 0xFFFF).astype(np.int16)
    places: Ints = np.full((len(street), NUM_HANDS + 1), width, np.int16)
    order = np.arange(width, dtype=np.int16)
    np.put_along_axis(places, np.where(is_real, numbers, NUM_HANDS), order, axis=1)
    if len(street.groups) > 1 or street.groups.sum() > 1:
        places = _along_rows(places, street.least_hands[street.group])
    return numbers, places[:, :NUM_HANDS], ranked


def _tokens_and_sizes(street: Street, numbers: Ints) -> tuple[Ints, np.ndarray]:
    """Returns the [B, K, 2] tokens and the [B, K, 3] sizes of the hands with these numbers."""
    tokens = []
    sizes = []
    for members, least_hands in zip(street.groups, street.least_hands, strict=True):
        least_cards = RENAMINGS[members].min(axis=0)
        tokens.append(least_cards[starting_hands.hands()])
        whole = np.bincount(least_hands)[least_hands, None]
        sizes.append(np.hstack([whole, whole / np.bincount(least_cards)[tokens[-1]]]))
    rows = NUM_HANDS * street.group[:, None] + numbers
    by_hand = np.vstack(tokens).astype(np.uint8), np.vstack(sizes).astype(np.float32)
    return by_hand[0].take(rows, axis=0), by_hand[1].take(rows, axis=0)


def _along_rows(table: Ints, columns: Ints) -> Ints:
    """Like `np.take_along_axis` on the last axis of a matrix, which is slower."""
    return table.ravel().take(columns + table.shape[1] * np.arange(len(table))[:, None])
