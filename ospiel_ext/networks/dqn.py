"""Deep Q-learning with a target network (Mnih et al.), as pure functions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ospiel_ext.core.arrays import sum_columns, max_columns, where_all
from ospiel_ext.core.records import record, static
from ospiel_ext.networks.fitting import TrainState
from ospiel_ext.networks.model import Model
from ospiel_ext.networks.training import Trainer


class Transitions(NamedTuple):
    """A batch of steps."""

    inputs: jax.Array  # [B, F]
    action: jax.Array  # [B]
    reward: jax.Array  # [B]
    next_inputs: jax.Array  # [B, F]
    next_legal: jax.Array  # [B, A] none where the episode ended


class QState(NamedTuple):
    train_state: TrainState
    target: Any  # parameters
    stale: jax.Array  # updates since the target was refitted


@record
class DQN:
    """The learner. Its user keeps the replay memory, and acts on `model`'s outputs."""

    trainer: Trainer
    discount: float
    target_every: int  # updates between refits, which come at the end of a `learn`
    model: Model = static()

    def init(self, params: Any) -> QState:
        """Returns the state that starts from these parameters."""
        return QState(self.trainer.init(params), params, jnp.zeros((), jnp.int32))

    def learn(
        self, state: QState, draw: Callable[[jax.Array], Transitions], num_updates: Any
    ) -> tuple[QState, jax.Array]:
        """Makes updates on the batches that `draw` gives by number; returns the mean loss too."""

        def loss(params: Any, number: jax.Array) -> jax.Array:
            batch = draw(number)
            later = self.model.outputs(state.target, batch.next_inputs)
            best = max_columns(jnp.where(batch.next_legal, later, -jnp.inf))[:, 0]
            wanted = batch.reward + self.discount * jnp.where(best > -jnp.inf, best, 0)
            values = self.model.outputs(params, batch.inputs)
            taken = batch.action[:, None] == jnp.arange(values.shape[1])
            return 0.5 * (taken * (values - wanted[:, None]) ** 2).sum() / len(values)

        train_state, mean_loss = self.trainer.train(state.train_state, loss, num_updates)
        stale = state.stale + num_updates
        refit = stale >= self.target_every
        target = where_all(refit, train_state.params, state.target)
        return QState(train_state, target, stale % self.target_every), mean_loss


def epsilon_greedy(values: jax.Array, legal: jax.Array, epsilon: Any) -> jax.Array:
    """Returns [B, A] probabilities. Equal values share the greedy choice."""
    values = jnp.where(legal, values, -jnp.inf)
    best = legal & (values == max_columns(values))
    greedy, uniform = (x / jnp.maximum(sum_columns(1.0 * x), 1) for x in (best, legal))
    return (1 - epsilon) * greedy + epsilon * uniform
