"""An actor and a critic, trained by PPO's clipped loss with magnetic mirror descent's terms."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import max_columns, random, record, sum_columns
from ospiel_ext.envs.decisions import Decision
from ospiel_ext.networks import buffers
from ospiel_ext.networks.model import Model
from ospiel_ext.networks.training import Trainer, TrainState

_VALUE_WEIGHT = 0.5


class Moves(NamedTuple):
    """A batch of one player's decisions, as they were played."""

    observation: PyTree
    action_index: Numeric  # [B]
    log_policy: Numeric  # [B, A]
    advantage: Numeric  # [B]
    target: Numeric  # [B] of the critic
    log_magnet: Numeric = None  # [B, A] if there is one besides the uniform policy
    history: Numeric = None  # [B, P * F] every player's inputs, if the critic reads those


@record
class ActorCritic:
    """An actor and a critic. The parameters are a dictionary with an entry for each network."""

    actor: Model
    critic: Model
    trainer: Trainer
    clip: float = 0.0
    entropy_weight: Numeric = 0.0
    kl_weight: Numeric = 0.0
    epochs: int = 1
    magnet_weight: Numeric = 0.0
    barrier_weight: Numeric = 0.0

    def initial_params(self, key: Callable[[int], Numeric]) -> Params:
        """Returns random parameters, given a key for each number."""
        models = {"actor": self.actor, "critic": self.critic}
        return {
            name: model.initial_params(key(i)) for i, (name, model) in enumerate(models.items())
        }

    def slowed(self, divisor: Numeric) -> Self:
        """Returns the method with its learning rate divided."""
        return dataclasses.replace(self, trainer=self.trainer.slowed(divisor))

    def evaluate(self, params: Params, decision: Decision) -> tuple[Array, Array]:
        """Returns [B, A] the logarithms of the probabilities, and [B] the values."""
        logits = self.actor.outputs(params["actor"], decision.inputs)
        values = self.critic.outputs(params["critic"], decision.inputs)[:, 0]
        return log_policy(logits, decision.legal), values

    def losses(self, params: Params, decision: Decision, moves: Moves) -> Array:
        """Returns [B] the actor's and the critic's losses together."""
        logs = log_policy(self.actor.outputs(params["actor"], decision.inputs), decision.legal)
        taken = jnp.arange(logs.shape[1]) == moves.action_index[:, None]
        if moves.history is None:
            values = self.critic.outputs(params["critic"], decision.inputs)[:, 0]
        else:
            action_values = self.critic.outputs(params["critic"], moves.history.astype(logs.dtype))
            values = sum_columns(taken * action_values)[:, 0]
        ratio = jnp.exp(sum_columns(taken * (logs - moves.log_policy))[:, 0])
        regularizers = self.entropy_weight * divergence(logs, 0.0)
        regularizers += self.kl_weight * divergence(logs, moves.log_policy)
        regularizers += self.barrier_weight * log_barrier(logs, decision.legal)
        if moves.log_magnet is not None:
            regularizers += self.magnet_weight * divergence(logs, moves.log_magnet)
        errors = _VALUE_WEIGHT * self.trainer.element_loss(values, moves.target)
        return clipped_loss(ratio, moves.advantage, self.clip) + regularizers + errors

    def prepared(self, moves: Moves, valid: Array) -> Moves:
        """Returns the moves with the valid advantages at a mean of 0 and a spread of 1."""
        powers = jnp.stack([valid, moves.advantage, moves.advantage**2])
        count, total, squares = self.trainer.mesh.psum(jnp.where(valid, powers, 0).sum(axis=1))
        mean = total / jnp.maximum(count, 1)
        spread = jnp.sqrt(jnp.maximum(squares / jnp.maximum(count, 1) - mean**2, 0)) + 1e-6
        return moves._replace(advantage=(moves.advantage - mean) / spread)

    def learn(
        self,
        state: TrainState,
        moves: Moves,
        valid: Array,
        read: Callable[[PyTree], Decision],
        key: Array,
    ) -> tuple[TrainState, Array]:
        """Makes some epochs over each device's valid moves, and returns the mean loss too."""
        mesh = self.trainer.mesh
        size = self.trainer.own_batch_size
        count = mesh.psum(valid.sum())
        kept = buffers.holding(self.prepared(moves, valid), valid)

        def loss(params: Params, step: Array) -> Array:
            batch = buffers.draw_in_turn(kept, random.fold_in(key, mesh.index()), step, size)
            return (kept.size > 0) * self.losses(params, read(batch.observation), batch).mean()

        steps = self.epochs * jnp.ceil(count / self.trainer.batch_size).astype(jnp.int32)
        return self.trainer.train(state, loss, steps)


def log_policy(logits: Array, legal: Array) -> Array:
    """Returns [B, A] the logarithms of the softmax over the legal actions; very low elsewhere."""
    logits = jnp.where(legal, logits, -1e9)
    logits -= jax.lax.stop_gradient(max_columns(logits))
    return logits - jnp.log(sum_columns(jnp.exp(logits)))


def clipped_loss(ratio: Array, advantage: Array, clip: Numeric) -> Array:
    """PPO's equation 7, negated: [B] losses, given the taken actions' new over old probability."""
    return -jnp.minimum(ratio * advantage, jnp.clip(ratio, 1 - clip, 1 + clip) * advantage)


def divergence(logs: Array, others: Numeric) -> Array:
    """Neural MMD's terms: [B] the KL divergence, for [B, A] logarithms. From 0 it is -entropy."""
    return sum_columns(jnp.exp(logs) * (logs - others))[:, 0]


def log_barrier(logs: Array, legal: Array) -> Array:
    """Returns [B] minus the mean log probability of the legal actions.

    As a penalty, it keeps every legal action from becoming very rare.
    """
    return -(sum_columns(legal * logs) / jnp.maximum(sum_columns(1.0 * legal), 1))[:, 0]


def generalized_advantages(
    is_learner: Array, values: Array, returns: Array, decay: Numeric, taken: Array | None = None
) -> Array:
    """GAE (Schulman et al.) over a player's own decisions, with the return paid at the end.

    Args:
        is_learner: [T, B] where the player decides.
        values: [T, B] the critic's there.
        returns: [B] the player's.
        decay: lambda.
        taken: [T, B] the critic's values of the actions that were taken, if it has those. The trace
            is then expected SARSA's, which leaves out the noise of the player's later choices.

    Returns:
        [T, B] the advantages; anything where the player does not decide.
    """

    def step(later: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        is_own, value, expected = row
        return jnp.where(is_own, value + decay * (later - expected), later), later - value

    rows = is_learner, values, values if taken is None else taken
    return jax.lax.scan(step, returns, rows, reverse=True)[1]
