"""Outcome sampling with a baseline for every move: the traverser's, the others' and chance's.

From "Variance Reduction in Monte Carlo Counterfactual Regret Minimization (VR-MCCFR) for Extensive
Form Games using Baselines" (Schmid, Burch, Lanctot, Moravčík, Kadlec and Bowling).
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.algorithms.cfr.estimators import (
    BatchKey,
    Extras,
    Profile,
    UtilityEstimate,
    joined_strategies,
    mini_batch_mean,
)
from ospiel_ext.algorithms.cfr.sampling import SampledOpponent, Scheme
from ospiel_ext.aliases import PyTree
from ospiel_ext.core import REPLICATED, DeviceMesh, add_at, random, record, static, sum_rows, take
from ospiel_ext.envs.tree_env import Nodes, TreeEnvironment
from ospiel_ext.games.base import CHANCE
from ospiel_ext.trees.compiled import CompiledGame
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.tree import Ints, expand

BASELINES = "baselines"  # the key of a player's baselines in their extras

_STEP = 0.5  # A baseline moves this far toward each new value, as in the paper.


def corrected_values(baselines: Array, followed: Array, sampled: Array) -> Array:
    """The estimator of VR-MCCFR, DREAM and deep discounted CFR: [A, B] unbiased action values.

    Args:
        baselines: [A, B] any guess of each action's value.
        followed: [A, B] 1 / its probability at the action that was drawn, and 0 at the others.
        sampled: [B] the estimated value of the state that followed.
    """
    return baselines + followed * (sampled - baselines)


class _Move(NamedTuple):
    """One depth of B paths, with W children."""

    children: Array  # [W, B] in N; 0 where there is none
    probabilities: Array  # [W, B] by the strategies and chance
    followed: Array  # [W, B]
    own_weight: Array  # [B] at the traverser's decisions 1 / their sampling reach, else 0


@record
class VarianceReduced:
    """Implements `Estimator`. As in `Probing`, the regrets stand in for the utilities."""

    env: TreeEnvironment
    own: Scheme
    chances: Array  # [N] a node's probability if it follows a chance node
    sequences: Array  # [N] if it follows a decision, that move's index in all players' Q
    keys: tuple[Array, ...]  # for each player, [N] the baseline of the move that leads to a node
    num_keys: tuple[int, ...] = static()
    width: int = static()
    depth: int = static()
    batch_size: int = static()
    spread_iterations: int
    mesh: DeviceMesh = static()
    extra_names = ()

    def first_extras(self, player: int) -> Extras:
        """Returns a player's baselines before the first iteration."""
        return {BASELINES: jnp.zeros(self.num_keys[player], self.chances.dtype)}

    def __call__(
        self, form: SequenceForm, player: int, profile: Profile, extras: Extras, batch_key: BatchKey
    ) -> UtilityEstimate:
        like = profile.plans[player]
        old = extras[BASELINES]
        table, offset = joined_strategies(form, profile.strategies, player, like.dtype)

        def run(self: VarianceReduced, table: Array, old: Array, batch_key: BatchKey) -> PyTree:
            ends, moves = self._descend(table, player, batch_key)
            keys = take(self.keys[player], moves.children)
            regrets, values = _ascend(moves, take(old, keys), self.env.returns(ends)[:, player])
            is_own = (moves.own_weight[:, None] > 0) & (moves.children > 0)
            rows = take(self.sequences, moves.children) - offset
            drawn = moves.followed > 0
            sums = add_at(jnp.zeros(len(like), table.dtype), rows, regrets, where=is_own)
            seen = jnp.stack([values, jnp.ones_like(values)], axis=-1)
            totals = jnp.zeros((len(old), 2), old.dtype)
            totals = add_at(totals, (keys * drawn).sum(axis=1), seen, where=drawn.any(axis=1))
            return self.mesh.psum((sums, totals, drawn.sum()))

        sharded = self.mesh.shard_map(run, REPLICATED, REPLICATED)
        sums, totals, num_moves = sharded(self, table, old, batch_key)
        total, count = totals.T
        new = old + _STEP * (total - count * old) / jnp.maximum(count, 1)
        regrets = mini_batch_mean(sums, self.batch_size)
        return UtilityEstimate(regrets, num_moves + self.batch_size, {BASELINES: new})

    def _descend(self, table: Array, player: int, batch_key: BatchKey) -> tuple[Nodes, _Move]:
        """Samples this device's paths. Returns their ends, and their moves by depth."""
        env = self.env
        first, count = self.mesh.portion(self.batch_size)
        lanes = jnp.arange(self.mesh.share(self.batch_size), dtype=jnp.int32)
        games = batch_key.batch * self.batch_size + first + lanes
        ranks = jnp.arange(self.width, dtype=jnp.int32)[:, None]

        def step(carry: tuple[Array, Array], depth: Array) -> PyTree:
            node, weight = carry
            acting = take(env.players, node)
            legal = (ranks < take(env.num_children, node)) & (lanes < count)
            children = jnp.where(legal, take(env.first_child, node) + ranks, 0)
            played = take(table, take(self.sequences, children))
            chances = legal * jnp.where(acting == CHANCE, take(self.chances, children), played)
            draw = random.quasi_uniform(batch_key.key, games, depth)
            is_own = acting == player
            of_others = SampledOpponent()(draw, chances, legal) / jnp.where(chances > 0, chances, 1)
            followed = jnp.where(is_own, self.own(draw, chances, legal), of_others)
            node = jnp.where(legal[0], sum_rows(children * (followed > 0)), node)
            move = _Move(children, chances, followed, is_own * weight)
            return (node, weight * jnp.where(is_own, sum_rows(followed), 1)), move

        start = jnp.zeros_like(lanes), jnp.ones(len(lanes), table.dtype)
        (ends, _), moves = jax.lax.scan(step, start, jnp.arange(self.depth))
        return Nodes(ends, games), moves


def _ascend(moves: _Move, baselines: Array, returns: Array) -> tuple[Array, Array]:
    """Returns by depth [W, B] the weighted regrets, and [B] the value of the child drawn."""

    def step(later: Array, level: tuple[_Move, Array]) -> PyTree:
        move, guesses = level
        values = corrected_values(guesses, move.followed, later)
        value = jnp.where(move.children[0] > 0, sum_rows(move.probabilities * values), later)
        return value, (move.own_weight * (values - value), later)

    return jax.lax.scan(step, returns, (moves, baselines), reverse=True)[1]


def make_estimator(
    compiled: CompiledGame,
    env: TreeEnvironment,
    own: Scheme,
    batch_size: int,
    spread_iterations: int,
    mesh: DeviceMesh,
) -> VarianceReduced:
    """Returns the estimator in which the traverser follows the scheme `own`."""
    tree = compiled.tree
    dtype = env.terminal_returns.dtype
    parents, ranks = (np.append(0, numbers) for numbers in expand(tree.num_children))
    sequences = np.zeros(len(parents), np.int32)
    keys = []
    offset = 0
    for player, states in enumerate(compiled.information_states):
        after = 1 + np.flatnonzero(tree.player[parents[1:]] == player)
        pairs = np.full(len(parents), -1)
        pairs[after] = states.offsets[tree.index[parents[after]]] + ranks[after]
        sequences[after] = offset + compiled.sequence_indices[player][pairs[after]]
        offset += compiled.host_form.treeplexes[player].legal.size
        keys.append(_baseline_keys(compiled, parents, pairs))
    return VarianceReduced(
        env,
        own,
        chances=jax.device_put(tree.probability.astype(dtype)),
        sequences=jax.device_put(sequences),
        keys=jax.device_put(tuple(keys)),
        num_keys=tuple(int(of_player.max()) + 1 for of_player in keys),
        width=max(1, int(tree.num_children.max())),
        depth=sum(1 for _ in tree.levels()) - 1,
        batch_size=batch_size,
        spread_iterations=spread_iterations,
        mesh=mesh,
    )


def _baseline_keys(compiled: CompiledGame, parents: Ints, pairs: Ints) -> Ints:
    """[N] numbers for a player's last sequence together with the moves since.

    They stand for the paper's augmented information states, which OpenSpiel's strings do not give
    at every node. `pairs` is [N] the player's move that leads to a node, in S, or -1.
    """
    tree = compiled.tree
    keys = np.zeros(len(parents), np.int64)
    for level in itertools.islice(tree.levels(), 1, None):
        before = np.where(pairs[level] < 0, keys[parents[level]], -1)
        move = np.where(pairs[level] < 0, tree.action[level], pairs[level])
        _, first, group = np.unique(before << 32 | move, return_index=True, return_inverse=True)
        keys[level] = level.start + first[group]
    return np.unique(keys, return_inverse=True)[1].astype(np.int32)
