"""CFR's iteration on a chunk of boards, as one program."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.algorithms.cfr.rules import Rule, Update
from ospiel_ext.aliases import PyTree
from ospiel_ext.core import kernels, take
from ospiel_ext.poker.ranges.passes import Level, Levels, PlayerRound

# One player's tables on a chunk, each [B, S, K] for each level: "regrets", "average" and, where
# the next strategy matches something other than the regrets, "predicted".
ChunkTables = dict[str, Levels]


def table_names(rule: Rule) -> tuple[str, ...]:
    """Returns the tables that a rule needs."""
    if rule.predictive or _is_custom(rule):
        return "regrets", "average", "predicted"
    return "regrets", "average"


@functools.partial(kernels.kernel, donate_argnums=0)
def update_chunk(
    tables: dict[int, ChunkTables],
    inputs: PyTree,
    before: Array,
    players: Sequence[PlayerRound],
    rule: Rule,
    t: Array,
) -> PyTree:
    """Returns the tables after iteration t, and their players' [B, lines, K] values.

    Args:
        tables: those of the players to update. Their memory is reused.
        inputs: the boards' arrays, what any other player's strategy matches, and the updated
            players' values in the next round, or None.
        before: [P, lines, classes] the reach before the deal.
        players: the round.
        rule: how regrets and the average accumulate.
        t: the iteration, counted from 1.
    """

    def on_board(tables: dict[int, ChunkTables], inputs: PyTree) -> PyTree:
        board, weights, later = inputs
        reach = board.inherit(before)
        weights |= {player: matched(own) for player, own in tables.items()}
        strategies = [own.strategy(weights[p]) for p, own in enumerate(players)]
        for p in tables:  # An updated player's strategy is read twice.
            strategies[p] = tuple(map(kernels.barrier, strategies[p]))
        plans = [own.plan(reach[p], strategies[p]) for p, own in enumerate(players)]
        updated = {}
        values = {}
        for p, own in tables.items():
            faced = players[1 - p].terminal_values(board, plans[1 - p], later and later[p])
            values[p], instant = players[p].regrets(players[p].utilities(faced), strategies[p])
            updated[p] = _accumulated(players[p], rule, own, instant, plans[p][1:], t)
        return updated, values

    return kernels.map_in_place(on_board, tables, inputs)


def _accumulated(
    player: PlayerRound, rule: Rule, tables: ChunkTables, instant: Levels, plan: Levels, t: Array
) -> ChunkTables:
    new: dict[str, list[Array]] = {"regrets": [], "average": [], "predicted": []}
    for i, level in enumerate(player.levels):
        update = _apply(rule, level, tables["regrets"][i], instant[i], t)
        weighted = plan[i] if update.weights is None else plan[i] * update.weights
        new["regrets"].append(update.regrets)
        new["predicted"].append(update.predicted)
        new["average"].append(rule.add_to_average(tables["average"][i], weighted, t))
    return {name: tuple(new[name]) for name in tables}


def _apply(rule: Rule, level: Level, regrets: Array, instant: Array, t: Array) -> Update:
    """The rule's update of a level. One that compares actions is given an [A, n] block."""
    if rule.exponential is None and not _is_custom(rule):
        sums = rule.accumulate(regrets, instant, t)
        return Update(sums, rule.predict(sums, instant, t), None)
    width, count = level.actions.shape
    hands = regrets.shape[1]
    legal = (level.actions >= 0).repeat(hands, axis=1)
    old, new = (
        take(x, jnp.maximum(level.actions, 0)).reshape(width, -1) * legal
        for x in (regrets, instant)
    )
    update = rule.update(old, new, legal, t)
    index = jnp.arange(len(regrets)) - take(level.actions[0], level.decision)
    rows = index * count + level.decision
    return jax.tree.map(lambda block: take(block.reshape(-1, hands), rows), update)


def _is_custom(rule: Rule) -> bool:
    """Returns whether a user's method may compare a state's actions, or change what is played."""
    if type(rule).__module__ == Rule.__module__:
        return False
    methods = ("update", "accumulate", "predict")
    return any(getattr(type(rule), name) is not getattr(Rule, name) for name in methods)


def matched(tables: ChunkTables) -> Levels:
    """Returns what the current strategy is in proportion to."""
    return tables.get("predicted", tables["regrets"])
