"""Estimates of a best response's value from its values on some of the flops.

On a flop the best response is exact. Only its choices before the flop rest on the sample. If they
are made and scored on the same flops, the result is too high on average; if each part of the
sample scores the choices that the rest makes, it is too low.

Most of a hand's luck on a flop is its strength there, whose distribution is known exactly. So the
mean value at each level of strength is a control variate, and only the rest is sampled.
"""

import functools
import math

import numpy as np

from ospiel_ext.poker.envs import poker_observation
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.ranges.boards import Boards
from ospiel_ext.poker.ranges.form import RangeForm
from ospiel_ext.poker.ranges.seating import seatings_of
from ospiel_ext.ranges import plans
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.engine import Keeper, Query
from ospiel_ext.ranges.scoring import Responder
from ospiel_ext.ranges.sequences import sequences_of
from ospiel_ext.trees.tree import Floats, Ints

_FOLDS = 8
# The percentiles between the levels of strength. They crowd where pots are big.
_KNOTS = 1 - np.linspace(1, 0, 25)[1:-1] ** 2
_NUM_LEVELS = len(_KNOTS) + 1


class ValuesByFlop:
    """One player's values on each sampled flop, summed by starting hand and by level.

    A value is for one starting hand of a class, and is summed over all copies of the flop.
    """

    def __init__(self, form: RangeForm, responder: Responder, player: int) -> None:
        self.responder = responder
        self.player = player
        self._form = form
        self._levels, self._counts = _levels_and_counts(form.boards)
        self._by_class: dict[int, Floats] = {}  # by flop, [L, classes]
        self._by_level: dict[int, Floats] = {}  # [L, levels], for all hands together

    @property
    def num_boards(self) -> int:
        """The number of all flops."""
        return len(self._counts)

    def take(self, chunk: Chunk, query: Query, values: Floats) -> None:
        """Receives the values of a pass on a chunk of flops."""
        round_ = self._form.tree.rounds[1]
        side = round_.sides[self.player]
        class_sizes = self.responder.hand_weights(self.player)
        for flop, of_flop in zip(chunk.real_boards.tolist(), values, strict=False):
            count = side.counts[flop]
            classes = side.earlier[flop, :count]
            weighted = of_flop[: round_.forest.num_lines, :count] * side.copies[flop, :count]
            self._by_class[flop] = _by_group(weighted, classes, len(class_sizes))
            self._by_level[flop] = _by_group(
                weighted * class_sizes[classes], self._levels[flop, :count], _NUM_LEVELS
            )

    def controlled(self, flops: Ints, fitted_on: Ints) -> tuple[Floats, Floats]:
        """Splits the values for a control variate, whose means are taken on `fitted_on`.

        It returns [L, classes] the part that hand strength explains, over all flops, and
        [n, L, classes] the remainder on each of `flops`.
        """
        by_level = np.sum([self._by_level[flop] for flop in fitted_on], axis=0)
        num_hands = self.responder.hand_weights(self.player) @ self._counts[fitted_on].sum(axis=0)
        means = by_level / np.maximum(num_hands, 1)
        rest = [self._by_class[flop] - means @ self._counts[flop].T for flop in flops]
        return means @ self._counts.sum(axis=0).T, np.array(rest)

    def best_choices(self, later: Floats) -> tuple[float, Floats]:
        """Returns a best response's value and its [1, R, K] strategy before the flop."""
        values = self.responder.first_round(Query(self.player), later)
        num_actions = self._form.rounds[0].forest.num_actions(self.player)
        strategy = plans.best_actions(values[None, 1:], num_actions)
        return self.responder.game_value(Query(self.player), values), strategy

    def respond(self, later: Floats) -> tuple[float, Floats]:
        """Returns a best response's value, and [L, classes] how much of the range sees a flop."""
        player = self.player
        forest = self._form.rounds[0].forest
        value, strategy = self.best_choices(later)
        weights = self.responder.hand_weights(player)[None, None]
        (plan,) = plans.realization_plan(self.responder.tree, 0, player, weights, strategy)
        return value, plan[sequences_of(forest, player).of_nodes[forest.deals]]


def held_out_value(choosing: ValuesByFlop, scoring: ValuesByFlop, flops: Ints) -> float:
    """Returns an unbiased estimate of what choices by one set of values win by another set.

    Each fold of the flops scores the choices that the other folds make. If the sample has every
    flop, there is nothing to hold back.
    """
    whole = choosing.num_boards

    def won(is_held: np.ndarray) -> float:
        seen = flops[~is_held]
        known, rest = choosing.controlled(seen, seen)
        _, strategy = choosing.best_choices(known + whole * rest.mean(axis=0))
        known, rest = scoring.controlled(flops, seen)
        # The flops that are held back stand for all that were not seen.
        weights = np.where(is_held, (whole - len(seen)) / max(is_held.sum(), 1), 1)
        later = known + np.tensordot(weights, rest, 1)
        return scoring.responder.value_of_choices(scoring.player, strategy, later)

    if len(flops) == whole:
        return won(np.zeros(whole, bool))
    fold = np.arange(len(flops)) % _FOLDS
    return float(np.average([won(fold == i) for i in np.unique(fold)], weights=np.bincount(fold)))


class FlopSums:
    """Both players' best responses on a sample of flops."""

    def __init__(self, form: RangeForm, responder: Responder) -> None:
        self._players = [ValuesByFlop(form, responder, player) for player in (0, 1)]
        for values in self._players:  # If the engine compiles, it does so now, not at the deadline.
            values.respond(responder.no_later_values(values.player))

    def keeper(self) -> Keeper:
        """Returns what takes the values from a pass."""
        return Keeper(lambda chunk: chunk.depth == 1, self._take)

    def cross_fitted(self, flops: Ints) -> tuple[float, float, float]:
        """Returns the low and the high estimate of exploitability, and their standard error."""
        knowns, rests = zip(*(x.controlled(flops, flops) for x in self._players), strict=True)
        known, rest = np.array(knowns), np.stack(rests, axis=1)
        whole = self._players[0].num_boards
        size = len(flops)
        # Each fold holds some flops back, and chooses by the others. The last holds none back.
        fold = np.arange(size) % _FOLDS
        held = np.array([rest[fold == i].sum(axis=0) for i in range(_FOLDS + 1)])
        num_held = np.bincount(fold, minlength=_FOLDS + 1)[:, None, None, None]
        seen = rest.sum(axis=0) - held
        num_seen = size - num_held
        chosen_on = known + seen * whole / np.maximum(num_seen, 1)
        # The flops that are held back stand for all that were not seen.
        scored_on = known + seen + held * (whole - num_seen) / np.maximum(num_held, 1)
        scored_on[-1] = chosen_on[-1]

        responses = [[x.respond(later[x.player]) for x in self._players] for later in chosen_on]
        reach = np.array([[of_deals for _, of_deals in pair] for pair in responses])
        won = np.array([[value for value, _ in pair] for pair in responses]).mean(axis=1)
        won += (reach * (scored_on - chosen_on)).sum(axis=(2, 3)).mean(axis=1)
        if size == whole:
            return float(won[-1]), float(won[-1]), 0.0
        on_flops = [np.vdot(reach[i], part) / 2 for i, part in zip(fold, rest, strict=True)]
        stderr = whole * np.std(on_flops, ddof=1) * math.sqrt(1 / size - 1 / whole)
        return float(np.average(won, weights=num_held.ravel())), float(won[-1]), float(stderr)

    def _take(self, chunk: Chunk, query: Query, values: Floats) -> None:
        self._players[query.player].take(chunk, query, values)


def _by_group(values: Floats, groups: Ints, count: int) -> Floats:
    return np.array([np.bincount(groups, row, count) for row in values])


@functools.cache
def _levels_and_counts(boards: Boards) -> tuple[Ints, Floats]:
    """Returns the levels of strength, and how common they are.

    Returns:
        [flops, K] each hand's level; and [flops, classes, levels] on how many copies of a flop one
        starting hand of a class has each level.
    """
    (first, _), (seating, _), *_ = seatings_of(boards)
    level_of_cell = np.digitize(poker_observation.percentiles(3, True).flop, _KNOTS)
    levels = np.zeros(seating.numbers.shape, np.int8)
    counts = np.zeros((len(levels), first.side.width, _NUM_LEVELS), np.float32)
    for flop, board in enumerate(boards.streets[1].cards):
        holes = starting_hands.hands()[seating.numbers[flop]]
        cards = np.hstack([holes, np.tile(board, (len(holes), 1))])
        levels[flop] = level_of_cell[poker_observation.flop_cell(cards, np)]
        cells = seating.side.earlier[flop].astype(int) * _NUM_LEVELS + levels[flop]
        counts[flop].flat = np.bincount(cells, seating.side.copies[flop], counts[flop].size)
    return levels, counts
