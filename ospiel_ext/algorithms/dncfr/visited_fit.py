"""Fits a network to one batch of visits, in the place of the DNCFR paper's Algorithm 2."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.algorithms.deep_cfr.collection import MaskedSamples
from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import (
    REPLICATED,
    SHARDED,
    DeviceMesh,
    is_traced,
    jit,
    record,
    static,
    stored_as,
    take_all,
)
from ospiel_ext.envs.host_cost import compiler_options
from ospiel_ext.networks import soap
from ospiel_ext.networks.averaging import Averaged, AveragingTrainer

_LAST_RATE_SHARE = 0.1  # of the first rate, at the end of a fit to regrets
_SETTLING_STEPS = 300  # After about this many steps, the average's rate falls as 1 / steps.


@stored_as("network", "steps")
class VisitNetwork(NamedTuple):
    """A network that is fitted again in every iteration."""

    network: Averaged
    steps: Numeric  # the gradient steps of all fits so far


def regret_schedule(progress: Array, step: Array) -> Array:
    """The rate falls during each fit, because the next fit builds on this one's errors."""
    return 1 - (1 - _LAST_RATE_SHARE) * progress


def average_schedule(progress: Array, step: Array) -> Array:
    """The rate falls as a new term's share of an average does.

    With longer steps the network would follow each current strategy. The mean of its parameters
    would then be a poor mean of those strategies.
    """
    return jax.lax.rsqrt(1 + step / _SETTLING_STEPS)


@record
class VisitFitter:
    """Makes gradient steps on mini-batches that are each spread evenly over the visits."""

    loss: Any  # from parameters and [B] visits to [B] losses
    trainer: AveragingTrainer
    epochs: float  # how often a visit is read, on average
    # From the share of this fit that is done, and the number of the step in the run, to a factor on
    # the trainer's own rate.
    schedule: Callable[[Array, Array], Array] = static()
    mesh: DeviceMesh = static()
    batch_size: int = static()  # on all devices together

    def init(self, params: Params) -> VisitNetwork:
        """Returns the state that starts from these parameters."""
        return VisitNetwork(self.trainer.init(params), np.int32(0))

    def fit(self, learner: VisitNetwork, visits: PyTree) -> tuple[VisitNetwork, Numeric]:
        """Returns the network after its fit to `MaskedSamples`, and the mean loss."""
        learner, loss = self.mesh.local(self._on_all_devices(learner, visits))
        return learner, loss if is_traced(loss) else np.float32(loss)

    @functools.partial(
        jit, cpu_options=lambda self, *_: compiler_options(self.loss.env, trains=True)
    )
    def _on_all_devices(
        self, learner: VisitNetwork, visits: MaskedSamples
    ) -> tuple[VisitNetwork, Array]:
        layout = REPLICATED, REPLICATED, SHARDED
        return self.mesh.shard_map(VisitFitter._fit, layout, REPLICATED)(self, learner, visits)

    def _fit(self, learner: VisitNetwork, visits: MaskedSamples) -> tuple[VisitNetwork, Array]:
        count = visits.valid.sum().astype(jnp.float32)  # The valid visits come first.
        num_steps = jnp.ceil(self.epochs * self.mesh.psum(count) / self.batch_size)
        size = self.mesh.share(self.batch_size)

        def step(i: Array, carry: tuple[Averaged, Array]) -> tuple[Averaged, Array]:
            network, total = carry
            progress = i.astype(jnp.float32) / jnp.maximum(num_steps, 1)
            places = (jnp.arange(size, dtype=jnp.float32) + progress) * (count / size)
            batch = take_all(visits, jnp.clip(places, 0, count - 1).clip(0).astype(jnp.int32))

            def mean_loss(params: Params) -> Array:
                return jnp.where(batch.valid, self.loss(params, batch.items), 0).mean()

            loss, gradient = self.mesh.pmean(jax.value_and_grad(mean_loss)(network.params))
            number = (learner.steps + i + 1).astype(jnp.float32)
            share = self.schedule(progress, number)
            moved = self.trainer.moved(network, gradient, number, share)
            return self.trainer.averaged(network, moved, number), total + loss

        steps = num_steps.astype(jnp.int32)
        network, total = soap.repeat(steps, step, (learner.network, jnp.zeros(())), None)
        loss = total / jnp.maximum(num_steps, 1) + network.nan_if_spoilt()
        return VisitNetwork(network, learner.steps + steps), loss
