"""Stochastic gradient descent inside jit, on one device or many."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree

from ospiel_ext.core.records import record, static
from ospiel_ext.core.sharding import SINGLE_DEVICE, DeviceMesh
from ospiel_ext.networks.fitting import TrainState

_FINAL_RATE_SHARE = 0.02


@record
class Trainer:
    """An optimiser. It works on all parameters as one vector, which takes few kernels."""

    learning_rate: float
    batch_size: int = static()  # on all devices together
    optimizer: str = static(default="adam")  # or "sgd", which is plain
    annealed: bool = static(default=False)  # whether the rate falls along a cosine in each `train`
    mesh: DeviceMesh = static(default=SINGLE_DEVICE)

    @property
    def own_batch_size(self) -> int:
        """One device's part of a batch."""
        return self.mesh.share(self.batch_size)

    def init(self, params: Any) -> TrainState:
        """Returns the learner that starts from these parameters."""
        return TrainState(params, self._transformation().init(ravel_pytree(params)[0]))

    def train(
        self, train_state: TrainState, loss: Callable[[Any, jax.Array], jax.Array], num_steps: Any
    ) -> tuple[TrainState, jax.Array]:
        """Inside `DeviceMesh.shard_map`, lowers a loss of the parameters and the step's number.

        The devices average their gradients in every step or, if the team works apart, their
        parameters and optimiser states after each stretch of steps (local SGD).

        Returns:
            The learner, and the mean loss.
        """
        (flat, unravel), apart = ravel_pytree(train_state.params), self.mesh.local_steps

        def step(i: jax.Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
            flat, state, total = carry
            value, gradients = jax.value_and_grad(loss)(unravel(flat), i)
            both = jnp.append(ravel_pytree(gradients)[0], value)  # One exchange serves both.
            both = self.mesh.pmean(both) if apart == 1 else both
            direction, state = self._transformation().update(both[:-1], state)
            rate: Any = self.learning_rate
            if self.annealed:
                cosine = 0.5 + 0.5 * jnp.cos(jnp.pi * i / num_steps)
                rate *= _FINAL_RATE_SHARE + (1 - _FINAL_RATE_SHARE) * cosine
            return flat - rate * direction, state, total + both[-1]

        def stretch(i: jax.Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
            end = jnp.minimum((i + 1) * apart, num_steps)
            own, restore = ravel_pytree(jax.lax.fori_loop(i * apart, end, step, carry))
            return restore(self.mesh.pmean(own))

        start, work = (flat, train_state.optimizer, jnp.zeros(())), step if apart == 1 else stretch
        flat, state, total = jax.lax.fori_loop(0, -(-num_steps // apart), work, start)
        # Parameters that the last step spoiled must spoil the loss too.
        return TrainState(unravel(flat), state), total / jnp.maximum(num_steps, 1) + 0 * flat.sum()

    def _transformation(self) -> optax.GradientTransformation:
        if self.optimizer == "sgd":
            return optax.identity()
        return optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam(b2=0.99))
