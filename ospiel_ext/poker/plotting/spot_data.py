"""What the page of a hold'em spot has beyond the hand grid: a heading, and each combination."""

import base64
import itertools
import math
from collections.abc import Sequence

import numpy as np

from ospiel_ext.plotting.page import page_numbers
from ospiel_ext.poker.evaluation.action_values import Point
from ospiel_ext.poker.games import hand_categories, hand_ranking, lines, starting_hands
from ospiel_ext.poker.games.subgame.game import HoldemSubgame, free_of
from ospiel_ext.poker.plotting.hand_grid import GRID, Picture
from ospiel_ext.storage.archive import Json

_STREETS = {3: "Flop", 4: "Turn", 5: "River"}
_MOST_ACTIONS = 12  # With more actions at a decision, a combination's strategy is left out.
_WHOLE = 32_000  # A share of 1 is stored as this 16-bit number.


def title(spot: HoldemSubgame) -> str:
    """Returns a name such as "Flop Qs Jh 2h, pot 180, 910 behind, after check, bet 60"."""
    given = spot.get_parameters()
    board = " ".join(spot.deck[card] for card in spot.given_board)
    parts = [f"{_STREETS[len(spot.given_board)]} {board}", f"pot {given['pot']:,}"]
    parts.append(f"{given['stack']:,} behind")
    if spot.rules.has_rake:
        cap = f" up to {spot.rules.rake_cap:,}" if spot.rules.rake_cap else ""
        parts.append(f"rake {100 * spot.rules.rake_share:g}%{cap}")
    moves: list[str] = []
    for word in map(str, lines.words_of(given.get("betting", ""))):
        verb = "bet" if set(moves) <= {"check"} else "raise to"
        moves.append("check" if word == "c" else f"{verb} {word[1:]}")
    return ", ".join(parts) + (f", after {', '.join(moves)}" if moves else "")


class Combinations:
    """Describes each combination of two cards, for the hands of the players' ranges."""

    def __init__(self, spot: HoldemSubgame) -> None:
        self._spot = spot
        self._hands = [np.flatnonzero(weights) for weights in spot.ranges]
        self._disjoint = starting_hands.disjoint()[np.ix_(*self._hands)].astype(np.float32)
        self._margins: dict[tuple[int, ...], np.ndarray] = {}  # only of the board in use
        self._categories: dict[str, list[str]] = {}

    def of_page(self) -> Json:
        """Returns what all decisions share. Call it after `at` has seen each of them."""
        cell_of_class = GRID.ravel().argsort()
        holes = [starting_hands.hands()[hands] for hands in self._hands]
        deck = self._spot.deck
        return {
            "names": [[deck[high] + deck[low] for low, high in x.tolist()] for x in holes],
            "cells": [cell_of_class[starting_hands.hand_classes(x)].tolist() for x in holes],
            "made_hands": hand_categories.MADE_HANDS,
            "draws": hand_categories.DRAWS,
            "categories": self._categories,
            "whole": _WHOLE,
        }

    def at(self, point: Point, picture: Picture, dealt: Sequence[int]) -> Json:
        """Returns the figures of the player to move, given at least the cards so far."""
        assert picture.results is not None
        number, player, *_ = point.hand.betting
        dealt = tuple(dealt[:number])
        self._note_categories(dealt)
        hands = self._hands[player]
        strategy = picture.results.strategy[:, hands]
        values = np.nan_to_num((strategy * picture.results.values[:, hands]).sum(axis=0))
        equities = self._equities(point, dealt)
        reach = picture.results.reach[hands]
        weights = (point.reach[player] * picture.results.is_held)[hands]
        largest = np.abs(values).max() or 1.0
        rows = [weights, reach / (reach.max() or 1), np.nan_to_num(equities), values / largest]
        rows += list(strategy) if len(strategy) <= _MOST_ACTIONS else []
        with np.errstate(invalid="ignore"):
            means = np.array([np.nan_to_num(equities), values]) @ reach / reach.sum()
        equity, value = page_numbers(means)
        packed = np.rint(_WHOLE * np.array(rows)).astype("<i2").tobytes()
        return {
            "combinations": base64.b64encode(packed).decode(),
            "largest_value": float(largest),
            "equity": equity,
            "value": value,
        }

    def _note_categories(self, dealt: tuple[int, ...]) -> None:
        name = " ".join(self._spot.deck[card] for card in dealt)
        if name not in self._categories:
            board = (*self._spot.given_board, *dealt)
            made, draws = hand_categories.made_hands(board), hand_categories.draws(board)
            codes = (made * len(hand_categories.DRAWS) + draws).astype(np.uint8)
            self._categories[name] = [base64.b64encode(codes[x]).decode() for x in self._hands]

    def _equities(self, point: Point, dealt: tuple[int, ...]) -> np.ndarray:
        """Returns each hand's share of the pot at a showdown against the opponent's range here."""
        player = point.hand.betting.player
        if dealt not in self._margins:
            kept = {x: known for x, known in self._margins.items() if x == dealt[: len(x)]}
            self._margins = kept | {dealt: self._mean_margins(dealt)}
        margins, disjoint = self._margins[dealt], self._disjoint
        if player:
            margins, disjoint = -margins.T, disjoint.T
        opposing = (point.reach[1 - player] * free_of(dealt))[self._hands[1 - player]]
        opposing = np.float32(opposing / (opposing.max() or 1))
        with np.errstate(invalid="ignore"):
            return 0.5 + 0.5 * (margins @ opposing) / (disjoint @ opposing)

    def _mean_margins(self, dealt: tuple[int, ...]) -> np.ndarray:
        """Returns, for each pair of hands, player 0's chance to win less the chance to lose."""
        board = (*self._spot.given_board, *dealt)
        unseen = [card for card in self._spot.cards if card not in board]
        num_to_come = 5 - len(board)
        runouts = list(itertools.combinations(unseen, num_to_come))
        boards = np.array([(*board, *runout) for runout in runouts])
        strengths = hand_ranking.strength_on_boards(starting_hands.hands(), boards)
        total = np.zeros(self._disjoint.shape, np.int16)
        for cards, on_board in zip(boards, strengths, strict=True):
            # Small numbers are compared faster. A blocked hand neither wins nor loses.
            ranks = np.unique(on_board, return_inverse=True)[1].astype(np.int16)
            is_free = free_of(cards)
            high, low = np.where(is_free, ranks, -1), np.where(is_free, ranks, len(ranks))
            first, second = self._hands
            total += high[first, None] > low[second]
            total -= low[first, None] < high[second]
        return total * self._disjoint / math.comb(len(unseen) - 4, num_to_come)
