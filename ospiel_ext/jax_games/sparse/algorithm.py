"""Monte Carlo CFR that plays a game by its JAX rules, and adds a row for each state that it meets.

A player's regrets come from their own traversals. Their average comes from the traversals of the
player before them, in which they play by their strategy, as in OpenSpiel's external sampling.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext import errors
from ospiel_ext.algorithms.cfr import rules as update_rules
from ospiel_ext.algorithms.cfr.rules import Rule
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import jit, limits, random
from ospiel_ext.games.units import utility_range
from ospiel_ext.jax_games.environment import rules_environment
from ospiel_ext.jax_games.sparse import table
from ospiel_ext.jax_games.sparse.index import KeyIndex, empty_index
from ospiel_ext.jax_games.sparse.policy import SparsePolicy, keys_in, rules_of
from ospiel_ext.jax_games.sparse.table import SparseColumns
from ospiel_ext.jax_games.sparse.traversals import SparseBatch, SparseTraversals
from ospiel_ext.solving.algorithm import Algorithm
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive, Contents
from ospiel_ext.trees.probing import traversal_sizes
from ospiel_ext.trees.tree import Ints

_FIRST_ROWS = 2**16
_USUAL_DECISIONS = 250_000  # The default batch is cut down to about this many.
_GROWTH = 4  # Each size of the table has programs of its own, so there are few sizes.


@dataclasses.dataclass(eq=False)
class SparseState:
    """The table of a run. Iterations change it in place."""

    index: KeyIndex
    columns: SparseColumns
    key: Array
    iteration: int = 0  # the latest iteration that has begun to change the table


class SparseMonteCarlo(Algorithm[SparseState]):
    """Monte Carlo CFR with the sampler and the rule of a tabular solver's options."""

    is_traceable = False
    reuses_memory = True
    form = "on the visited states"

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        super().__init__(game, config)
        sampling, self._has_baselines = config.for_visited_states(self.game)
        self._rule = update_rules.checked(config.make_rule(utility_range(game)))
        self._rules = rules_of(self.game)
        width = sampling.own.max_followed(self.game.num_distinct_actions())
        (size,) = traversal_sizes(self.game, [width])
        if not config.is_changed("batch_size"):
            affordable = max(1, min(config.batch_size, int(_USUAL_DECISIONS / max(size, 1))))
            self.config = config = dataclasses.replace(config, batch_size=affordable)
        capacity = table.padded_length(round(size * config.batch_size))
        env = rules_environment(self.game, self._rules)
        self._traversals = SparseTraversals(env, sampling, config.batch_size, capacity)
        # While the table grows, the old one and a copy of it are in memory too.
        row_bytes = limits.size_of(jax.eval_shape(lambda: self._empty(_FIRST_ROWS))) / _FIRST_ROWS
        self._max_rows = min(config.max_states, int(limits.device_memory() / 4 / row_bytes))

    def compile(self, game: pyspiel.Game) -> None:
        return None

    def init(self, key: Array) -> SparseState:
        return SparseState(*self._empty(min(_FIRST_ROWS, self._max_rows)), key)

    def step(self, state: SparseState, t: Numeric) -> tuple[SparseState, Numeric]:
        index, columns = jax.tree.map(jnp.copy, (state.index, state.columns))
        return self.advance(SparseState(index, columns, state.key), int(t) - 1, 1)

    def advance(self, state: SparseState, done: int, count: int) -> tuple[SparseState, Numeric]:
        if state.index.is_full:
            raise errors.GameTooLargeError(
                f"The traversals have met more than {self._max_rows:,} information states, which "
                "is all that max_states and a quarter of the memory allow. The solver stays at "
                f"iteration {done}, and its policy can be used. Start again with a larger "
                "max_states, or use a method with networks."
            )
        touched = 0
        for t in range(done + 1, done + count + 1):
            state.iteration = t
            for player in range(self.game.num_players()):
                batch = self._batch(state, t, player)
                if not batch.is_finite:
                    cause = "is too small for some game, or some returns are not finite. Correct it"
                    raise self._rules.fault("max_length", cause)
                self._make_room(state, int(batch.num_unknown))
                state.index, state.columns = _learn(
                    self._rule, state.index, state.columns, batch, t
                )
                touched += int(batch.touched_nodes)
        jax.block_until_ready(state.columns)
        return state, touched

    def is_whole(self, state: SparseState, iteration: int) -> bool:
        return state.iteration == iteration

    def policy(self, state: SparseState) -> Policy:
        keys, columns = _in_use(state)
        return SparsePolicy(self.game, keys, columns.average)

    def current_policy(self, state: SparseState) -> Policy:
        keys, columns = _in_use(state)
        return SparsePolicy(self.game, keys, columns.strategy)

    def summary(self, state: SparseState) -> dict[str, str]:
        return {"Visited states": f"{int(state.index.size):,} of at most {self._max_rows:,}"}

    def encode(self, state: SparseState) -> Contents:
        keys, columns = _in_use(state)
        return parameters.encode({"keys": keys, "is_full": state.index.is_full, "table": columns})

    def decode(self, saved: Archive, key: Array) -> SparseState:
        keys = keys_in(saved, self._rules)
        like = jax.eval_shape(lambda: self._empty(len(keys))[1])
        state = self.init(key)
        self._fill(state, keys, parameters.decode_at(saved, "table", like, on_device=False), 0)
        state.index = state.index._replace(is_full=jnp.asarray(saved.array("is_full", "b", ())))
        state.iteration = saved.header["iteration"]
        return state

    def _batch(self, state: SparseState, t: int, player: int) -> SparseBatch:
        """Runs a player's traversals, again with more room if their decisions did not fit."""
        block, number = divmod(t - 1, self.config.spread_iterations)
        key = random.hashed(state.key, player, block)
        while True:
            traversals = self._traversals
            batch = traversals.run(
                state.index, state.columns, key, number * traversals.count, player
            )
            if (needed := max(int(batch.own_count), int(batch.next_count))) <= traversals.capacity:
                return batch
            capacity = table.padded_length(2 * needed)
            self._traversals = dataclasses.replace(traversals, capacity=capacity)

    def _make_room(self, state: SparseState, num_new: int) -> None:
        num_rows = len(state.index.keys)
        if num_rows < min(int(state.index.size) + num_new, self._max_rows):
            self._fill(state, *_in_use(state), num_new)

    def _fill(self, state: SparseState, keys: Ints, columns: SparseColumns, num_new: int) -> None:
        """Gives the state a new table that holds these rows, with room for so many more."""
        num_rows = _FIRST_ROWS
        while num_rows < len(keys) + num_new:
            num_rows *= _GROWTH
        index, zeros = self._empty(max(len(keys), min(num_rows, self._max_rows)))
        padding = table.padded_length(len(index.keys)) - len(keys)
        state.index, rows = _with_rows(index, np.pad(keys, [(0, padding), (0, 0)]), len(keys))
        order = np.argsort(np.asarray(rows)[: len(keys)])

        def filled(like: Array, column: Numeric) -> Array:
            whole = np.zeros(like.shape, like.dtype)
            whole[: len(order)] = column[order]
            return jax.device_put(whole)

        state.columns = jax.tree.map(filled, zeros, columns)

    def _empty(self, num_rows: int) -> tuple[KeyIndex, SparseColumns]:
        key = self._rules.shapes.key
        columns = table.zero_columns(
            num_rows, self.game.num_distinct_actions(), self._has_baselines
        )
        return empty_index(num_rows, 1 + key.size, key.dtype), columns


def _in_use(state: SparseState) -> tuple[Ints, PyTree]:
    """Returns copies of the keys and the columns of the rows in use."""
    size = int(state.index.size)
    return jax.tree.map(lambda x: np.asarray(x)[:size].copy(), (state.index.keys, state.columns))


@functools.partial(jit, donate_argnums=(1, 2))
def _learn(
    rule: Rule, index: KeyIndex, columns: SparseColumns, batch: SparseBatch, t: Array
) -> tuple[KeyIndex, SparseColumns]:
    index, rows = table.with_rows(index, batch.own_keys, batch.own_count)
    columns = table.with_regrets(columns, rule, rows, batch.own, batch.own_count)
    index, rows = table.with_rows(index, batch.next_keys, batch.next_count)
    return index, table.with_average(columns, rule.gamma, rows, batch.shares, batch.next_count, t)


_with_rows = jit(table.with_rows)
