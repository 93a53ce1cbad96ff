"""The reach and action values of `evaluation/action_values.py`, hand by hand, in hold'em."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ospiel_ext.core.precision import where_float64_works
from ospiel_ext.evaluation.action_values import weighted_mean
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.capabilities import RangeGame
from ospiel_ext.poker.games.lines import hand_after
from ospiel_ext.poker.games.poker import Hand
from ospiel_ext.poker.games.subgame.game import free_of
from ospiel_ext.poker.ranges import cards
from ospiel_ext.poker.ranges.form import RangeForm
from ospiel_ext.poker.ranges.rounds import History
from ospiel_ext.ranges import chunks
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.engine import Keeper, Query
from ospiel_ext.ranges.scoring import Responder, fastest_engine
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
        form: RangeForm,
        tables: Sequence[Floats],
        later: Sequence[Sequence[Floats]],
        runouts: Sequence[Dealt],
    ) -> None:
        """Makes one pass over the game for each player.

        Args:
            form: the form that the tables belong to.
            tables: each player's [S] probabilities in the first round.
            later: the tables of the later rounds, as a `RangePolicy` has them.
            runouts: the boards that will be asked about.
        """
        self.game = game = form.game
        self.form = form
        self.tables = tables
        self._later = later
        self._ranges = cards.ranges_of(game)
        self._disjoint = starting_hands.disjoint().astype(float)
        self._chances = cards.deal_chances(game)
        self._first_pairs = [
            (form.first_pairs(player), cards.first_states(game, player)[0]) for player in (0, 1)
        ]
        # Where each hand is, by the cards that have been dealt and then by player.
        self._places: dict[Dealt, list[tuple[int, Ints]]] = {}
        self._wanted: set[tuple[int, int]] = set()  # rounds and boards
        for runout in [(), *runouts]:
            for round_ in form.rounds:
                if len(runout) >= (count := game.num_cards[round_.number] - 4):
                    places = [form.places(player, runout[:count]) for player in (0, 1)]
                    self._places[runout[:count]] = places
                    self._wanted.add((round_.number, places[0][0]))
        self._values: dict[tuple[int, int, int], Floats] = {}  # [R, K] by round, board and player
        play = form.play(
            tables,
            lambda view: [
                form.read(view, p, x) for p, x in enumerate(later[view.round.number - 1])
            ],
        )
        with where_float64_works():
            responder = Responder(fastest_engine(form.tree), play, chunks.cut(form.tree))
            queries = [Query(player, follows=True) for player in (0, 1)]
            responder.values(queries, Keeper(self._wants, self._keep))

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
        dealt = dealt[: self.game.num_cards[number] - 4]
        holes = starting_hands.hands()[None]
        (columns,) = self.form.boards.columns(player, holes, np.array([dealt]))
        return self._later[number - 1][player][self._span(point)][:, columns] * (columns >= 0)

    def at(self, point: Point, dealt: Dealt) -> HandResults:
        """Returns the results at a decision."""
        number, player, *_ = point.hand.betting
        dealt = dealt[: self.game.num_cards[number] - 4]
        weights = self._ranges[player]
        is_held = (weights > 0) & free_of(dealt)
        opposing = point.reach[1 - player] * free_of(dealt)
        faced = self._disjoint @ opposing * self._chances[number] * is_held
        board, places = self._places[dealt][player]
        by_place = self._values[number, board, player][self._span(point)]
        values = weighted_mean(by_place.take(places, axis=1, mode="clip"), faced)
        reach = point.reach[player] * faced
        return HandResults(is_held, self.strategy(point, dealt), reach, values, weights * faced)

    def first_round(self) -> list[tuple[Floats, Floats]]:
        """Returns each player's [I] reach and [S] action values in the first round."""
        everyone = self.form.first.information_states
        results: list[Any] = [
            (np.zeros(len(states.keys)), np.full(len(states.actions), np.nan))
            for states in everyone
        ]
        for point, found in self.points(()):
            player = point.hand.betting.player
            reach, values = results[player]
            pairs = self._pairs(point)[:, found.is_held]
            np.add.at(
                reach, everyone[player].offsets.searchsorted(pairs[0]), found.reach[found.is_held]
            )
            values[pairs] = found.values[:, found.is_held]
        return results

    def _pairs(self, point: Point) -> Ints:
        """Returns [legal actions, 1326] the places in S at a decision of the first round."""
        pairs, states = self._first_pairs[point.hand.betting.player]
        return pairs[self._span(point)][:, states]

    def _span(self, point: Point) -> slice:
        return self.form.rounds[point.hand.betting.round].turn_at[point.history].span

    def _wants(self, chunk: Chunk) -> bool:
        return any((chunk.depth, board) in self._wanted for board in chunk.real_boards.tolist())

    def _keep(self, chunk: Chunk, query: Query, values: Floats) -> None:
        num_lines = self.form.rounds[chunk.depth].forest.num_lines
        for board, of_board in zip(chunk.real_boards.tolist(), values, strict=False):
            if (chunk.depth, board) in self._wanted:
                self._values[chunk.depth, board, query.player] = of_board[num_lines:].copy()


def child(game: RangeGame, point: Point, action: int, shares: Floats) -> Point:
    """Returns the point after an action, which the hands take with these [1326] probabilities."""
    reach = point.reach.copy()
    reach[point.hand.betting.player] *= shares
    return Point(hand_after(game, (action,), point.hand), (*point.history, action), reach)
