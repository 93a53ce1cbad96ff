"""Episodes in which one player explores, and the regrets that are estimated from them."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.algorithms.cfr.sampling import OutcomeSampling
from ospiel_ext.algorithms.cfr.variance_reduced import corrected_values
from ospiel_ext.algorithms.deep_cfr.collection import MaskedSamples, Traversals
from ospiel_ext.algorithms.deep_cfr.objectives import Sample
from ospiel_ext.algorithms.model_free.history_values import HistoryValues, Transition, strategy
from ospiel_ext.aliases import PyTree
from ospiel_ext.core import SINGLE_DEVICE, random, record, static, sum_rows
from ospiel_ext.envs.environment import History, Observation, States
from ospiel_ext.envs.episodes import Trajectories, flattened, trajectories


class EpisodeBatch(NamedTuple):
    """The samples from one batch of episodes."""

    regrets: MaskedSamples  # the updating player's
    strategies: MaskedSamples  # the next player's
    transitions: MaskedSamples  # everybody's


class _Step(NamedTuple):
    observation: Observation
    history: History
    played: Array  # [A, B] the strategy
    sampled: Array  # [A, B] what the action is drawn by
    baselines: Array  # [A, B] Q for the updating player


@record
class Episodes(Traversals):
    """Outcome sampling by playing the game. Its snapshots are the players' and Q's parameters."""

    values: HistoryValues = None  # type: ignore[assignment]
    corrects: bool = static(default=True)  # whether returns correct Q, or it is taken as it is
    weighs: bool = static(default=False)  # whether a sample weighs 1 / its own sampling reach

    def example(self, snapshots: PyTree) -> PyTree:
        def first(*params: PyTree) -> EpisodeBatch:
            alone = dataclasses.replace(self, mesh=SINGLE_DEVICE, batch_size=1)
            batch, _ = alone._run(params, random.key(0), jnp.zeros(4, jnp.int32))
            return jax.tree.map(lambda x: x[:1], batch)

        playing = [self.model.shapes()] * self.values.num_players
        shapes = jax.eval_shape(first, playing, self.values.model.shapes())
        return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), shapes)

    def _run(self, snapshots: PyTree, key: Array, numbers: Array) -> PyTree:
        first, count, updated, t = numbers
        playing, of_values = snapshots
        offset, share = self.mesh.portion(self.batch_size)
        env = self.env
        scheme = self.sampling.own
        assert isinstance(scheme, OutcomeSampling)
        lanes = jnp.arange(self.mesh.share(self.batch_size), dtype=jnp.int32)

        def policy(states: States, player: Array) -> tuple[Array, _Step]:
            seen = env.observe(states)
            history = env.observe_history(states)
            played, legal = strategy(self.model, env, playing, seen, player)
            sampled = jnp.where(player == updated, scheme.probabilities(played, legal), played)
            baselines = self.values.values(of_values, history, player)[..., updated]
            return sampled, _Step(seen, history, played, sampled, baselines)

        is_played = lanes < jnp.minimum(count - offset, share)
        episodes = trajectories(env, key, first + offset + lanes, is_played, policy)
        counts = jnp.stack([0, episodes.touched_nodes])[None]  # Every episode has room.
        return self._batch(episodes, updated, t), counts

    def _batch(self, episodes: Trajectories, updated: Array, t: Array) -> EpisodeBatch:
        players, actions, steps, returns, _ = episodes
        drawn = (actions[:, None] == jnp.arange(steps.played.shape[1])[:, None]) & (
            steps.sampled > 0
        )
        followed = jnp.where(drawn & (players[:, None] >= 0), 1 / steps.sampled, 0)
        regrets = sampled_regrets(players, steps, followed * self.corrects, returns[:, updated])
        own_logs = jnp.where(players == updated, jnp.log(followed.sum(axis=1)), 0)
        log_weight = jnp.cumsum(own_logs, axis=0) - own_logs if self.weighs else None
        iteration = jnp.full(players.shape, t, jnp.int32)

        def of_player(player: Array, values: Array, log_weight: Array | None) -> MaskedSamples:
            items = Sample(steps.observation, values.swapaxes(1, 2), None, iteration, log_weight)
            return flattened(MaskedSamples(items, players == player))

        after = jnp.append(players[1:], jnp.full_like(players[:1], -1), axis=0)
        history, seen = jax.tree.map(
            lambda x: jnp.roll(x, -1, 0), (steps.history, steps.observation)
        )
        paid = (after < 0)[..., None] * returns
        moves: PyTree = Transition(steps.history, players, actions, history, after, seen, paid)
        return EpisodeBatch(
            of_player(updated, regrets, log_weight),
            of_player((updated + 1) % returns.shape[1], steps.played, None),
            flattened(MaskedSamples(moves, players >= 0)),
        )


def sampled_regrets(players: Array, steps: _Step, followed: Array, returns: Array) -> Array:
    """Returns [T, A, B] each action's estimated value less the strategy's, going back from the end.

    `followed` is [T, A, B] 1 / the sampling probability at the action taken. Where it is all 0, the
    values are Q's own, as in ESCHER.
    """

    def step(later: Array, row: PyTree) -> tuple[Array, Array]:
        player, played, baselines, followed = row
        values = corrected_values(baselines, followed, later)
        value = jnp.where(player >= 0, sum_rows(played * values), later)
        return value, values - value

    rows = players, steps.played, steps.baselines, followed
    return jax.lax.scan(step, returns, rows, reverse=True)[1]
