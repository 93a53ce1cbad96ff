"""Gradient descent inside `jit`, on one device or many. Every network here is trained by it."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jax.flatten_util import ravel_pytree

from ospiel_ext.aliases import Numeric, Params
from ospiel_ext.core import SINGLE_DEVICE, DeviceMesh, loops, record, static, stored_as
from ospiel_ext.networks import soap

# From the parameters and the step's number to a batch's loss.
Loss = Callable[[Params, Array], Array]

# From predictions and targets of one shape to the loss of each element.
ElementLoss = Callable[[Array, Array], Array]

# Each gives the direction of a step, and the trainer applies the learning rate.
OPTIMIZERS = {
    "adam": optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam(b2=0.99)),
    "sgd": optax.identity(),
}
_COSINE = optax.cosine_decay_schedule(1.0, 1, alpha=0.02)  # Over the share of the steps taken.
# A factor of 2 would minimise a quadratic loss along the step, and a larger one would overshoot.
_POLYAK_FACTOR = 1.5


def squared_error(predictions: Array, targets: Array) -> Array:
    """The default loss of each element, wherever a network is fitted to regrets or values."""
    return (predictions - targets) ** 2


@stored_as("params", "optimizer")
class TrainState(NamedTuple):
    """A network's parameters, and its optimiser's state."""

    params: Params
    optimizer: optax.OptState


@record
class Trainer:
    """An optimiser, its learning rate and its batch size."""

    learning_rate: Numeric
    batch_size: int = static()  # on all devices together
    optimizer: optax.GradientTransformation = static(default=OPTIMIZERS["adam"])
    annealed: bool = static(default=False)  # whether the rate falls along a cosine in each `train`
    # Whether a step is no longer than Polyak's, which is in proportion to the root of the loss.
    polyak: bool = static(default=False)
    # Whether the optimiser sees all parameters as one vector, which takes few kernels.
    flat: bool = static(default=True)
    mesh: DeviceMesh = static(default=SINGLE_DEVICE)
    usual_steps: int | None = static(default=None)  # see `for_steps`
    # Whether the optimiser is a user's, whose updates are added as they are, with no rate of ours.
    has_whole_optimizer: bool = static(default=False)
    element_loss: ElementLoss = static(default=squared_error)

    @property
    def own_batch_size(self) -> int:
        """One device's part of a batch."""
        return self.mesh.share(self.batch_size)

    def init(self, params: Params) -> TrainState:
        """Returns the state that starts from these parameters."""
        return TrainState(params, self.optimizer.init(self._flattened(params)[0]))

    def with_users_choice(self, optimizer: Any, loss: ElementLoss | None) -> "Trainer":
        """Returns the trainer with the user's optimiser and loss, where those are given."""
        trainer = dataclasses.replace(self, element_loss=loss or squared_error)
        if optimizer is None:
            return trainer
        if isinstance(optimizer, str):
            return dataclasses.replace(trainer, optimizer=OPTIMIZERS[optimizer])
        return dataclasses.replace(
            trainer, optimizer=optimizer, has_whole_optimizer=True, polyak=False, flat=False
        )

    def for_steps(self, count: int) -> "Trainer":
        """Returns the trainer for fits of this many steps.

        On a CPU, one compiled program serves every number of steps.
        """
        return dataclasses.replace(self, usual_steps=count if loops.has_blocks() else None)

    def slowed(self, divisor: Numeric) -> "Trainer":
        """Returns the trainer with its learning rate divided."""
        return dataclasses.replace(self, learning_rate=self.learning_rate / divisor)

    def step(
        self, state: TrainState, loss: Callable[[Params], Array], rate_share: Numeric = 1.0
    ) -> tuple[TrainState, Array]:
        """Makes one gradient step on parameters in the optimiser's layout.

        The loss that it returns is from before the step.
        """
        value, gradients = jax.value_and_grad(loss)(state.params)
        if self.mesh.local_steps == 1:
            value, gradients = self.mesh.pmean((value, gradients))
        if not self.polyak:
            return self.apply(state, gradients, self.learning_rate * rate_share), value
        # Scaled by the error, the optimiser's statistics hold however small the loss becomes.
        error = jnp.sqrt(value) + 1e-20
        gradients = jax.tree.map(lambda gradient: gradient / error, gradients)
        direction, optimizer = self.optimizer.update(gradients, state.optimizer)
        slope = optax.tree_utils.tree_vdot(gradients, direction) + 1e-20
        rate = jnp.minimum(self.learning_rate, _POLYAK_FACTOR * error / slope) * rate_share
        return TrainState(_moved(state.params, direction, rate), optimizer), value

    def apply(self, state: TrainState, gradients: Params, rate: Numeric) -> TrainState:
        """Makes one step with these gradients. A user's optimiser ignores the rate."""
        updates, optimizer = self.optimizer.update(gradients, state.optimizer, state.params)
        if self.has_whole_optimizer:
            return TrainState(optax.apply_updates(state.params, updates), optimizer)
        return TrainState(_moved(state.params, updates, rate), optimizer)

    def train(
        self, state: TrainState, loss: Loss, num_steps: Numeric, rate_share: Numeric = 1.0
    ) -> tuple[TrainState, Array]:
        """Inside `DeviceMesh.shard_map`, makes some steps, and returns their mean loss too.

        The devices average their gradients in every step or, on a mesh with `local_steps`, their
        parameters and optimiser states after each stretch of steps (local SGD).
        """
        params, unravel = self._flattened(state.params)
        length = self.mesh.local_steps
        # The step's share of the rate is carried, or XLA would take a cosine for each parameter.
        Carry = tuple[TrainState, Array, Numeric]

        def step(i: Array, carry: Carry) -> Carry:
            state, total, share = carry
            state, value = self.step(state, lambda flat: loss(unravel(flat), i), rate_share * share)
            return state, total + value, _COSINE((i + 1) / num_steps) if self.annealed else share

        def stretch(i: Array, carry: Carry) -> Carry:
            end = jnp.minimum((i + 1) * length, num_steps)
            return self.mesh.pmean(jax.lax.fori_loop(i * length, end, step, carry))

        start = (state._replace(params=params), jnp.zeros(()), jnp.ones(()))
        if length > 1:
            end = jax.lax.fori_loop(0, -(-num_steps // length), stretch, start)
        else:
            end = soap.repeat(num_steps, step, start, self.usual_steps)
        (params, optimizer), total, _ = end
        # Parameters that the last step spoiled must spoil the loss too.
        mean = total / jnp.maximum(num_steps, 1) + 0 * optax.tree_utils.tree_sum(params)
        return TrainState(unravel(params), optimizer), mean

    def _flattened(self, params: Params) -> tuple[Params, Callable[[Params], Params]]:
        return ravel_pytree(params) if self.flat else (params, lambda same: same)


def iteration_weights(iterations: Array, t: Array, exponent: float) -> Array:
    """Returns [B] (i / t)**exponent for a sample from iteration i; 0 for an empty buffer's."""
    return (iterations / t) ** exponent * (iterations > 0)


def _moved(params: Params, direction: Params, rate: Numeric) -> Params:
    return jax.tree.map(lambda old, change: old - rate * change, params, direction)
