"""Trains a network one gradient at a time, and keeps the running mean of its parameters.

Deep CFR on ranges, online Deep CFR and DNCFR on the visited states learn in this way. Their policy
is the network with the mean parameters.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jax import Array

from ospiel_ext.aliases import Numeric, Params
from ospiel_ext.core import jit, record, stored_as
from ospiel_ext.networks import soap
from ospiel_ext.networks.training import ElementLoss, Trainer, TrainState

# There is no momentum, since the other player's changes soon make a gradient out of date.
_ADAM = optax.scale_by_adam(b1=0.0, b2=0.99, eps=1e-12)
_SOAP = soap.in_eigenbasis(_ADAM)
SOAP_SIDE = 192  # By default SOAP rotates the sides of a matrix that are up to this long.
_WARM_UP_STEPS = 30


@stored_as("params", "optimizer", "average")
class Averaged(NamedTuple):
    """A network in training."""

    params: Params
    optimizer: optax.OptState
    average: Params  # the running mean of the parameters

    def nan_if_spoilt(self) -> Array:
        """Returns 0 if all parameters are finite, and NaN otherwise."""
        return 0 * optax.tree_utils.tree_sum(self.average)


@record
class AveragingTrainer:
    """After a short warm-up the rate falls as 1 / sqrt(s). Step s has weight s**gamma."""

    trainer: Trainer
    gamma: Numeric

    @classmethod
    def of(cls, config: Any) -> "AveragingTrainer":
        """Returns the trainer for a solver's options."""
        return cls.with_rate(
            config.learning_rate or 0.0, config.optimizer, config.loss, config.gamma
        )

    @classmethod
    def with_rate(
        cls, learning_rate: float, optimizer: Any, loss: ElementLoss | None, gamma: float
    ) -> "AveragingTrainer":
        """Returns a trainer whose optimiser is SOAP unless one is given."""
        trainer = Trainer(learning_rate, 0, _SOAP, flat=False)
        return cls(trainer.with_users_choice(optimizer, loss), gamma)

    @property
    def element_loss(self) -> ElementLoss:
        """The squared error, or the user's replacement for it."""
        return self.trainer.element_loss

    def init(self, params: Params, soap_side: int = SOAP_SIDE) -> Averaged:
        """Returns the state that starts from these parameters."""
        if self.trainer.optimizer is _SOAP:
            return Averaged(params, _soap_state(params, soap_side), params)
        return Averaged(params, self.trainer.init(params).optimizer, params)

    def updated(self, state: Averaged, gradient: Params, step: Array) -> Averaged:
        """Makes step number `step`, which is counted from 1."""
        return self.averaged(state, self.moved(state, gradient, step), step)

    def moved(
        self, state: Averaged, gradient: Params, step: Array, rate_share: Numeric = 1.0
    ) -> TrainState:
        """The first half of `updated`: returns the new parameters and the optimiser's state."""
        share = rate_share * jnp.minimum(step / _WARM_UP_STEPS, jnp.sqrt(_WARM_UP_STEPS / step))
        before = TrainState(state.params, state.optimizer)
        return self.trainer.apply(before, gradient, self.trainer.learning_rate * share)

    def averaged(self, state: Averaged, moved: TrainState, step: Array) -> Averaged:
        """The second half of `updated`: adds the new parameters to the mean."""
        share = (self.gamma + 1) / (step + self.gamma)
        return Averaged(*moved, optax.incremental_update(moved.params, state.average, share))


_soap_state = jit(
    lambda params, side: soap.in_eigenbasis(_ADAM, side).init(params), static_argnums=1
)
