"""Gradient descent inside `jit`, on one device or many. Every network here is trained by it."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jax.flatten_util import ravel_pytree

from ospiel_ext.aliases import Numeric, Params
from ospiel_ext.core import SINGLE_DEVICE, DeviceMesh, loops, record, static
from ospiel_ext.networks import soap

# From the parameters and the step's number to a batch's loss.
Loss = Callable[[Params, Array], Array]

# Each gives the direction of a step; the trainer applies the learning rate.
OPTIMIZERS = {
    "adam": optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam(b2=0.99)),
    "sgd": optax.identity(),
}
_COSINE = optax.cosine_decay_schedule(1.0, 1, alpha=0.02)  # Over the share of the steps taken.
_POLYAK_FACTOR = 1.5  # 2 would solve a quadratic along the step; more would move away.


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

    @property
    def own_batch_size(self) -> int:
        """One device's part of a batch."""
        return self.mesh.share(self.batch_size)

    def init(self, params: Params) -> TrainState:
        """Returns the state that starts from these parameters."""
        return TrainState(params, self.optimizer.init(self._flattened(params)[0]))

    def for_steps(self, count: int) -> "Trainer":
        """Returns the trainer for fits of this many steps. On a CPU one program serves them all."""
        return dataclasses.replace(self, usual_steps=count if loops.has_blocks() else None)

    def slowed(self, divisor: Numeric) -> "Trainer":
        """Returns the trainer with its learning rate divided."""
        return dataclasses.replace(self, learning_rate=self.learning_rate / divisor)

    def step(
        self, state: TrainState, loss: Callable[[Params], Array], rate_share: Numeric = 1.0
    ) -> tuple[TrainState, Array]:
        """Makes one step on parameters as the optimiser sees them; returns the loss before it."""
        value, gradients = jax.value_and_grad(loss)(state.params)
        if self.mesh.local_steps == 1:
            value, gradients = self.mesh.pmean((value, gradients))
        if self.polyak:  # The optimiser's statistics then hold however small the loss becomes.
            error = jnp.sqrt(value) + 1e-20
            gradients = jax.tree.map(lambda g: g / error, gradients)
        direction, optimizer = self.optimizer.update(gradients, state.optimizer)
        rate = self.learning_rate
        if self.polyak:
            slope = optax.tree_utils.tree_vdot(gradients, direction) + 1e-20
            rate = jnp.minimum(rate, _POLYAK_FACTOR * error / slope)
        rate *= rate_share
        params = jax.tree.map(lambda old, change: old - rate * change, state.params, direction)
        return TrainState(params, optimizer), value

    def train(
        self, state: TrainState, loss: Loss, num_steps: Numeric, rate_share: Numeric = 1.0
    ) -> tuple[TrainState, Array]:
        """Inside `DeviceMesh.shard_map`, makes some steps, and returns their mean loss too.

        The devices average their gradients in every step or, on a mesh with `local_steps`, their
        parameters and optimiser states after each stretch of steps (local SGD).
        """
        (params, unravel), length = self._flattened(state.params), self.mesh.local_steps
        # The step's share of the rate is carried, or XLA would take a cosine for each parameter.
        Carry = tuple[TrainState, Array, Numeric]

        def step(i: Array, carry: Carry) -> Carry:
            state, total, share = carry
            state, value = self.step(state, lambda own: loss(unravel(own), i), rate_share * share)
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
