"""Deep Q-learning with a target network (Mnih et al.), as pure functions."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ospiel_ext.aliases import Numeric, Params
from ospiel_ext.core import max_columns, record, static, stored_as, sum_columns, where_all
from ospiel_ext.networks.model import Model
from ospiel_ext.networks.training import ElementLoss, Trainer, TrainState, squared_error

# From parameters to a function that gives the outputs for a batch.
Reader = Callable[[Params], Callable[[Array], Array]]


class Transitions(NamedTuple):
    """A batch of steps."""

    inputs: Array  # [B, F]
    action: Array  # [B]
    reward: Array  # [B]
    next_inputs: Array  # [B, F]
    next_legal: Array  # [B, A] none where the episode ended


@stored_as("learner", "target", "stale")
class QState(NamedTuple):
    """A network of action values, with its target network."""

    train_state: TrainState
    target: Params
    stale: Array  # updates since the target was refitted


@record
class DQN:
    """Q-learning.

    The caller keeps the replay buffer, and chooses actions from `model`'s outputs.
    """

    trainer: Trainer
    discount: float
    target_every: int  # updates between refits, which come at the end of a `learn`
    model: Model = static()

    def init(self, params: Params) -> QState:
        """Returns the state that starts from these parameters."""
        return QState(self.trainer.init(params), params, jnp.zeros((), jnp.int32))

    def learn(
        self,
        state: QState,
        draw: Callable[[Array], Transitions],
        num_updates: Numeric,
        reader: Reader | None = None,
    ) -> tuple[QState, Array]:
        """Makes updates on the batches that `draw` gives by number; returns the mean loss too.

        A `reader` takes the model's place, for transitions whose inputs are of another kind.
        """
        reader = reader or (lambda params: functools.partial(self.model.outputs, params))
        read_target = reader(state.target)

        def loss(params: Params, number: Array) -> Array:
            batch = draw(number)
            later = read_target(batch.next_inputs)
            targets = q_targets(batch.reward, later, batch.next_legal, self.discount)
            values = reader(params)(batch.inputs)
            return q_loss(values, batch.action, targets, self.trainer.element_loss)

        train_state, mean_loss = self.trainer.train(state.train_state, loss, num_updates)
        stale = state.stale + num_updates
        refit = stale >= self.target_every
        target = where_all(refit, train_state.params, state.target)
        return QState(train_state, target, stale % self.target_every), mean_loss


def q_targets(reward: Array, later: Array, legal: Array, discount: float) -> Array:
    """RLCCFR's equation 5: the [B] reward, plus the best of [B, A] later values if any is legal."""
    best = max_columns(jnp.where(legal, later, -jnp.inf))[:, 0]
    return reward + discount * jnp.where(best > -jnp.inf, best, 0)


def q_loss(
    values: Array, action: Array, targets: Array, element_loss: ElementLoss = squared_error
) -> Array:
    """RLCCFR's equation 4, halved: the mean squared error of [B, A] values at the [B] actions."""
    taken = action[:, None] == jnp.arange(values.shape[1])
    losses = element_loss(values, jnp.broadcast_to(targets[:, None], values.shape))
    return 0.5 * (taken * losses).sum() / len(values)


def epsilon_greedy(values: Array, legal: Array, epsilon: Numeric) -> Array:
    """Returns [B, A] probabilities. Equal values share the greedy choice."""
    values = jnp.where(legal, values, -jnp.inf)
    best = legal & (values == max_columns(values))
    greedy, uniform = (x / jnp.maximum(sum_columns(1.0 * x), 1) for x in (best, legal))
    return (1 - epsilon) * greedy + epsilon * uniform
