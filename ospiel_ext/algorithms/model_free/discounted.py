"""The regret networks of deep discounted CFR, which keep no sample past its iteration."""

import jax
from jax import Array

from ospiel_ext.algorithms.deep_cfr import losses
from ospiel_ext.algorithms.deep_cfr.objectives import Sample
from ospiel_ext.algorithms.deep_cfr.regressions import Bootstrapped, Reservoir, Sources
from ospiel_ext.aliases import Params, PyTree
from ospiel_ext.core import random, record
from ospiel_ext.envs.decisions import Decision
from ospiel_ext.networks import buffers
from ospiel_ext.networks.training import Loss


@record
class LatestRegrets(Reservoir):
    """Fits a network to this iteration's regrets alone: the prediction of the next ones."""

    fit_layout = Bootstrapped.fit_layout

    def empty(self, example: Sample, player: int) -> PyTree:
        return None

    def loss(self, buffer: Sources, key: Array, t: Array, player: int) -> Loss:
        def loss(params: Params, step: Array) -> Array:
            size = self.trainer.own_batch_size
            sample = buffers.draw(buffer.latest, random.fold_in(key, step), size)
            decision = self.env.decision(sample.observation, player)
            regrets = sample.values / decision.regret_scale
            targets = self.target(buffer.previous, decision, regrets, t)
            outputs = self.model.outputs(params, decision.inputs)
            return losses.regret_loss(
                outputs, targets, decision.legal, self.trainer.element_loss
            ).mean()

        return loss

    def target(self, previous: Params, decision: Decision, regrets: Array, t: Array) -> Array:
        """Returns the regression targets for decisions with these [B, A] regrets."""
        return regrets


@record
class DiscountedRegrets(LatestRegrets):
    """Fits a network to the discounted positive part of its old outputs, plus the new regrets.

    The paper discounts the old sums at the start of an iteration. To discount the new ones at its
    end gives the same play, and a policy then needs no t.
    """

    alpha: float
    offset: float

    def target(self, previous: Params, decision: Decision, regrets: Array, t: Array) -> Array:
        discount = 1 / (1 + self.offset * t**-self.alpha)
        return discount * (jax.nn.relu(self.model.outputs(previous, decision.inputs)) + regrets)
