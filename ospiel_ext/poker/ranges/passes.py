"""The passes over one player's decisions in a round on one board, for all hands at once.

They do what a `Treeplex` does for an enumerated game. Here a row is a whole vector of hands, so a
pass gathers rows, and the decisions of a level need not have equal numbers of actions.

    L  levels: the player's first decisions in the round, their second, and so on
    S  the sequences of a level, and I its decisions
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import max_rows, pick, sum_rows, take
from ospiel_ext.core.kernels import barrier, kernel, map_batch, transpose
from ospiel_ext.poker.ranges.showdowns import BoardArrays, fold_values, showdown_values

Levels = tuple[Numeric, ...]  # for each level, [S, K]
# The [lines, K] rows before the player's first decision, and then the levels.
Rows = tuple[Array, ...]


class Level(NamedTuple):
    """One level's decisions. Here and below, an index of -1 is none."""

    actions: Numeric  # [A, I] each decision's sequences
    decision: Numeric  # [S] each sequence's decision
    parent: Numeric  # [S] the sequence before that, among the earlier rows

    def strategy(self, weights: Array) -> Array:
        """Regret matching: play in proportion to positive weights; uniform where none is."""
        total = sum_rows([jnp.maximum(pick(weights, own), 0) for own in self.actions])
        inverse = jnp.where(total >= jnp.finfo(total.dtype).tiny, 1 / total, 0)
        inverse = take(barrier(inverse), self.decision)
        count = take((self.actions >= 0).sum(axis=0, dtype=total.dtype), self.decision)
        return jnp.where(
            inverse > 0, jnp.maximum(weights, 0) * inverse, barrier(1 / count)[:, None]
        )

    def mean(self, values: Array, strategy: Array) -> Array:
        """Returns [I, K] each decision's value, given its actions' values."""
        return sum_rows([pick(values, a) * take(strategy, jnp.maximum(a, 0)) for a in self.actions])

    def best(self, values: Array) -> Array:
        """Returns [I, K] the highest of each decision's action values."""
        return max_rows([take(values, jnp.maximum(own, self.actions[0])) for own in self.actions])


class Outcomes(NamedTuple):
    """What follows each of some rows before the player acts again."""

    terminals: Numeric  # [2, S] at most one fold, and one end of the round without a fold
    stakes: Numeric  # [2, S] what they pay, times their chance; 1 at an end before another round
    decisions: Numeric  # [n, S] those of the next level


class PlayerRound(NamedTuple):
    """One player's part of a round."""

    levels: tuple[Level, ...]
    outcomes: tuple[Outcomes, ...]  # [1 + L]
    folds: Numeric  # [1 + L, F] the last row before each fold, at its level
    ends: Numeric  # [1 + L, E] likewise
    # With a rake, [E] what a showdown costs each player whatever the hands, in units of its stake.
    rake_shares: Numeric | None = None

    def strategy(self, weights: Levels) -> Levels:
        """Returns the strategy in proportion to the positive weights."""
        return tuple(level.strategy(own) for level, own in zip(self.levels, weights, strict=True))

    def plan(self, reach: Array, strategy: Levels) -> Rows:
        """Returns the realisation plan, given the [lines, K] reach from earlier rounds."""
        plan = [reach]
        for level, own in zip(self.levels, strategy, strict=True):
            plan.append(barrier(own * take(plan[-1], level.parent)))
        return tuple(plan)

    def at_ends(self, plan: Rows) -> Array:
        """Returns [E, K] the reach of the round's ends, and then padding."""
        return _gather(plan, self.ends)

    def terminal_values(
        self, board: BoardArrays, plan: Rows, later: Array | None
    ) -> tuple[Array, Array]:
        """Returns what the opponent's hands face at the [F, K] folds and [E, K] ends.

        `later` is their values in the next round, or None if the showdown follows.
        """
        if later is None:
            reach = transpose(self.at_ends(plan))
            values = showdown_values(board, reach)
            if self.rake_shares is not None:
                values -= self.rake_shares * fold_values(board, reach)
            later = transpose(values)
        return transpose(fold_values(board, transpose(_gather(plan, self.folds)))), later

    def utilities(self, terminal_values: Sequence[Array]) -> Rows:
        """Returns what each row earns at the terminals that directly follow it."""

        def earned(own: Outcomes) -> Array:
            each = zip(own.stakes, terminal_values, own.terminals, strict=True)
            return sum_rows([stake[:, None] * take(values, rows) for stake, values, rows in each])

        return tuple(map(earned, self.outcomes))

    def back_up(
        self, utilities: Rows, value: Callable[[int, Array], Array]
    ) -> tuple[Array, Levels]:
        """Returns the [lines, K] counterfactual values, and each action's less its decision's.

        Args:
            utilities: from the method of that name.
            value: from a level's number and [S, K] action values to [I, K] decision values.
        """
        values = utilities[-1]
        regrets = []
        for number, level in reversed(list(enumerate(self.levels))):
            of_decisions = barrier(value(number, values := barrier(values)))
            regrets.append(values - take(of_decisions, level.decision))
            following = [pick(of_decisions, own) for own in self.outcomes[number].decisions]
            values = sum_rows([utilities[number], *following])
        return values, tuple(reversed(regrets))

    def regrets(self, utilities: Rows, strategy: Levels) -> tuple[Array, Levels]:
        """Returns the lines' values under a strategy, and the counterfactual regrets."""
        return self.back_up(utilities, lambda i, values: self.levels[i].mean(values, strategy[i]))

    def action_values(self, utilities: Rows, locks: Levels | None = None) -> tuple[Array, Levels]:
        """Returns a best response's [lines, K] values, and those of its actions.

        Where `locks` are not negative, it must play them.
        """
        kept = {}

        def value(number: int, values: Array) -> Array:
            level = self.levels[number]
            kept[number] = values
            if locks is None:
                return level.best(values)
            is_locked = take(locks[number], level.actions[0]) >= 0
            return jnp.where(is_locked, level.mean(values, locks[number]), level.best(values))

        return self.back_up(utilities, value)[0], tuple(kept[i] for i in sorted(kept))


def _gather(plan: Rows, rows: Array) -> Array:
    return sum_rows([pick(table, own) for table, own in zip(plan, rows, strict=True)])


@kernel
def reach_of_ends(
    players: Sequence[PlayerRound], reach: Array, boards: BoardArrays, weights: Sequence[Levels]
) -> Array:
    """Returns [B, P, E, K] the reach of the ends, given the [P, lines, classes] reach before."""

    def on_board(inputs: PyTree) -> Array:
        each = zip(players, inputs[0].inherit(reach), inputs[1], strict=True)
        return jnp.stack([own.at_ends(own.plan(x, own.strategy(w))) for own, x, w in each])

    return map_batch(on_board, (boards, jax.tree.map(lambda x: x.astype(reach.dtype), weights)))
