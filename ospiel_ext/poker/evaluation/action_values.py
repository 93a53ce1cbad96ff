"""The reach and action values of `evaluation/action_values.py`, hand by hand, in hold'em."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ospiel_ext.evaluation.action_values import weighted_mean
from ospiel_ext.poker.compiled import CompiledHoldem
from ospiel_ext.poker.evaluation.range_scores import Member, Responder
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.capabilities import RangeGame, is_subgame
from ospiel_ext.poker.games.lines import hand_after
from ospiel_ext.poker.games.poker import Hand
from ospiel_ext.poker.games.subgame.game import free_of
from ospiel_ext.poker.ranges.chunks import Chunk
from ospiel_ext.poker.ranges.passes import Levels
from ospiel_ext.poker.ranges.rounds import History, Round
from ospiel_ext.trees.tree import Floats, Ints

Dealt = tuple[int, ...]  # the cards that a board gets after the first round, by the full deck


class Point(NamedTuple):
    """A point of the betting."""

    hand: Hand  # with placeholder cards
    history: History
    reach: Floats  # [2, 1326] each player's range, times their chance of their moves so far


class HandResults(NamedTuple):
    """What is known of the 1,326 hands of the player to move. It is 0 for one that is not held."""

    is_held: np.ndarray  # [1326] whether the hand is in the range, and free on the board
    strategy: Floats  # [legal actions, 1326]
    reach: Floats  # [1326] of the hand here, on this board
    values: Floats  # [legal actions, 1326]
    weight: Floats  # [1326] that reach but for the player's own moves, by which values average


class RangeValues:
    """A table's reach and values in hold'em, hand by hand, on some boards."""

    def __init__(
        self,
        first: CompiledHoldem,
        tables: Sequence[Floats],
        later: Sequence[Sequence[Floats]],
        runouts: Sequence[Dealt],
    ) -> None:
        """Makes one pass over the game.

        Args:
            first: the first round.
            tables: each player's [S] probabilities there.
            later: the tables of the later rounds, as a `RangePolicy` has them.
            runouts: the boards that will be asked about.
        """
        game = first.game
        form = first.later_rounds
        public = first.betting_tree
        self.game = game
        self._first = first
        self.tables = tables
        self._later = later
        hands = starting_hands.hands()
        self._ranges = (
            game.ranges
            if is_subgame(game)
            else np.ones((2, 1)) * np.isin(hands, game.cards).all(axis=1)
        )
        self._disjoint = starting_hands.disjoint().astype(float)
        self._chance = 1 / (self._ranges[0] @ self._disjoint @ self._ranges[1])
        self._places = [
            np.cumsum(own > 0) - 1 if is_subgame(game) else starting_hands.hand_classes(hands)
            for own in self._ranges
        ]
        histories = public.histories()
        self._numbers = {
            histories[node]: i
            for p in (0, 1)
            for i, node in enumerate(np.flatnonzero(public.player == p))
        }
        boards = {
            own[: count - 4]
            for own in runouts
            for count in game.num_cards[1:-1]
            if len(own) >= count - 4
        }
        self._columns = (
            {own: self._columns_on(own) for own in boards} if form and form.rounds else {}
        )
        self._kept: dict[Dealt, tuple[int, Sequence[Floats]]] = {}
        member = Member(1.0, first.to_sequences(tables), self._on_boards)
        self._values = first.to_pairs(
            Responder(first.form, form, [member]).action_values(True, self._keep)
        )

    def root(self) -> Point:
        """Returns the first decision."""
        return Point(hand_after(self.game, ()), (), self._ranges)

    def points(
        self, dealt: Dealt, start: Point | None = None
    ) -> Iterator[tuple[Point, HandResults]]:
        """Yields the decisions of the round that has these cards, depth first."""
        stack = [start or self.root()]
        game = self.game
        while stack:
            point = stack.pop()
            betting = point.hand.betting
            if game.rules.is_over(betting) or game.num_cards[betting.round] - 4 > len(dealt):
                continue
            strategy = self.strategy(point, dealt)
            if game.num_cards[betting.round] - 4 == len(dealt):
                yield point, self.at(point, dealt)
            each = zip(game.moves(point.hand), strategy, strict=True)
            stack += [child(game, point, action, row) for action, row in each][::-1]

    def strategy(self, point: Point, dealt: Dealt) -> Floats:
        """Returns [legal actions, 1326] the probabilities, given at least the cards so far."""
        player = point.hand.betting.player
        number = point.hand.betting.round
        if not number:
            return self.tables[player][self._pairs(point)] * (self._ranges[player] > 0)
        columns = self._columns[dealt[: self.game.num_cards[number] - 4]]
        return self._later[number - 1][player][self._span(point)][:, columns] * (columns >= 0)

    def at(self, point: Point, dealt: Dealt) -> HandResults:
        """Returns the results at a decision."""
        game = self.game
        player = point.hand.betting.player
        number = point.hand.betting.round
        dealt = dealt[: game.num_cards[number] - 4]
        own = self._ranges[player]
        left = len(game.cards) - 4 - len(game.board_of(()))
        chance = self._chance
        for before, after in itertools.pairwise(game.num_cards[: number + 1]):
            chance = chance / math.comb(left, after - before)
            left = left - (after - before)
        is_held = (own > 0) & free_of(dealt)
        faced = self._disjoint @ (point.reach[1 - player] * free_of(dealt)) * chance * is_held
        if number:
            start, tables = self._kept[dealt]
            columns = np.maximum(self._columns[dealt] - start, 0)
            values = weighted_mean(tables[player][self._span(point)][:, columns], faced)
        else:  # A state is a class of hands, and its values count the hands' own weights.
            places = self._places[player]
            total = np.bincount(places[is_held], (own * faced)[is_held], len(own))[places] * is_held
            values = weighted_mean(self._values[player][self._pairs(point)], total)
        reach = point.reach[player] * faced
        return HandResults(is_held, self.strategy(point, dealt), reach, values, own * faced)

    def first_round(self) -> list[tuple[Floats, Floats]]:
        """Returns each player's [I] reach and [S] action values in the first round."""
        everyone = self._first.information_states
        results: list[Any] = [
            (np.zeros(len(own.keys)), np.full(len(own.actions), np.nan)) for own in everyone
        ]
        for point, found in self.points(()):
            reach, values = results[point.hand.betting.player]
            held = found.is_held
            np.add.at(reach, self._states(point)[held], found.reach[held])
            values[self._pairs(point)[:, held]] = found.values[:, held]
        return results

    def _states(self, point: Point) -> Ints:
        player = point.hand.betting.player
        count = (
            (self._ranges[player] > 0).sum()
            if is_subgame(self.game)
            else starting_hands.NUM_CLASSES
        )
        return self._numbers[point.history] * count + np.maximum(self._places[player], 0)

    def _pairs(self, point: Point) -> Ints:
        states = self._first.information_states[point.hand.betting.player]
        return (
            states.offsets[self._states(point)]
            + np.arange(len(self.game.moves(point.hand)))[:, None]
        )

    def _span(self, point: Point) -> slice:
        assert self._first.later_rounds is not None
        return (
            self._first.later_rounds.rounds[point.hand.betting.round - 1]
            .turn_at[point.history]
            .span
        )

    def _columns_on(self, dealt: Dealt) -> Ints:
        assert self._first.later_rounds is not None
        columns = np.full(self._ranges.shape[1], -1)
        held = self._ranges.any(axis=0) & free_of(dealt)
        holes = starting_hands.hands()[held]
        columns[held] = self._first.later_rounds.flops.find(holes, np.tile(dealt, (len(holes), 1)))
        return columns

    def _on_boards(self, round_: Round, chunk: Chunk) -> Sequence[Levels]:
        return chunk.levels(round_, self._later[round_.number - 1])

    def _keep(self, round_: Round, chunk: Chunk, values: Sequence[Levels]) -> None:
        count = self.game.num_cards[round_.number] - 4
        wanted = [(dealt, own.max()) for dealt, own in self._columns.items() if len(dealt) == count]
        for (b, board), (dealt, column) in itertools.product(enumerate(chunk.real), wanted):
            if column < 0 or (span := chunk.boards.span(board)).start <= column < span.stop:
                tables = [np.zeros((size, chunk.shape.hands)) for size in round_.sizes]
                for table, rows, levels in zip(tables, round_.rows, values, strict=True):
                    for own, level in zip(rows, levels, strict=True):
                        table[own] = level[b]
                self._kept[dealt] = (0 if column < 0 else span.start), tables


def child(game: RangeGame, point: Point, action: int, shares: Floats) -> Point:
    """Returns the point after an action, which the hands take with these [1326] probabilities."""
    reach = point.reach.copy()
    reach[point.hand.betting.player] *= shares
    return Point(hand_after(game, (action,), point.hand), (*point.history, action), reach)
