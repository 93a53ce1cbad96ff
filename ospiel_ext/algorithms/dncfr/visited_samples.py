"""What DNCFR's traversals keep of the states that they visit, and the losses on those visits."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.algorithms.cfr.traversal import Branches, Chooser
from ospiel_ext.algorithms.cfr.visits import TraversalLog
from ospiel_ext.algorithms.deep_cfr.collection import MaskedSamples, SampleBatch, Traversals
from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import max_columns, record, static
from ospiel_ext.envs.decisions import Decision
from ospiel_ext.envs.environment import JaxEnvironment, Observation, States
from ospiel_ext.networks.model import Model, decision_of, outputs_by_player
from ospiel_ext.networks.training import ElementLoss

# The regret network's outputs are in units of a state's largest `regret_scale`, divided by this.
_REGRET_GAIN = 2.0


class Visits(NamedTuple):
    """A batch of visits. The regret network's outputs are from before this iteration's fit."""

    observation: Observation
    sums: Array  # [B, A] the outputs for the summed regrets
    regrets: Numeric = None  # [B, A] at the traverser's decisions, the sampled regrets
    values: Numeric = None  # [B, A] with baselines, the values of the actions that were followed
    followed: Numeric = None  # [B, A] with baselines, which actions those were


@record
class VisitedTraversals(Traversals):
    """Traversals that ask the regret networks at each decision, and keep their outputs.

    A network with twice as many outputs as choices also predicts the value of each action. That
    value is the baseline, at which an action counts if robust sampling does not follow it.
    """

    def _chooser(self, snapshots: Sequence[PyTree]) -> Chooser:
        def choose(states: States, player: Array, *_: object) -> Branches:
            observation = self.env.observe(states)
            decision = decision_of(self.env, observation, player)
            outputs = outputs_by_player(self.model, self.env, snapshots, observation, player)
            sums, values = jnp.split(outputs, [self.model.num_choices], axis=1)
            strategy = self.model.policy_output(sums, decision).choices
            baselines = (values * _unit(decision) * decision.legal).T if values.size else None
            return Branches(
                strategy.T, decision.legal.T, None, Visits(observation, sums), baselines
            )

        return choose

    def _samples(self, log: TraversalLog, t: Numeric) -> SampleBatch:
        assert log.others is not None
        own = log.own.notes._replace(regrets=log.regrets)
        if log.followed_values is not None:
            own = own._replace(values=log.followed_values[0], followed=log.followed_values[1])
        rows = jnp.arange(len(log.regrets))
        return SampleBatch(
            MaskedSamples(own, rows < log.own.size),
            MaskedSamples(log.others.notes, rows < log.others.size),
        )


@record
class RegretLoss:
    """Equation 6, with a term for each of the traverser's visits."""

    env: JaxEnvironment
    model: Model
    element_loss: ElementLoss = static()

    def __call__(self, params: Params, visits: Visits) -> Array:
        """Returns [B] the losses of visits by `env`'s player 0."""
        decision = self.env.decision(visits.observation, 0)
        outputs = self.model.outputs(params, decision.inputs)
        sums, values = jnp.split(outputs, [self.model.num_choices], axis=1)
        unit = _unit(decision)
        # CFR+ clips the old sum, and not each target. Clipping a noisy regret would bias its mean.
        targets = jax.nn.relu(visits.sums) + _REGRET_GAIN * visits.regrets / unit
        losses = jnp.where(decision.legal, self.element_loss(sums, targets), 0)
        if visits.values is not None:
            losses += jnp.where(visits.followed, self.element_loss(values, visits.values / unit), 0)
        return losses.sum(axis=1)


@record
class AverageLoss:
    """Equation 7, as the cross-entropy with the current strategy at another player's visits.

    The traverser follows that player's actions by their probabilities. So the visits come in
    proportion to the player's own reach, and over all iterations the best fit is the average.
    """

    env: JaxEnvironment
    model: Model  # of the average

    def __call__(self, params: Params, visits: Visits) -> Array:
        """Returns [B] the losses of visits by `env`'s player 0."""
        decision = self.env.decision(visits.observation, 0)
        current = self.model.with_head("shares").policy_output(visits.sums, decision).choices
        logits = jnp.where(decision.legal, self.model.outputs(params, decision.inputs), -1e9)
        return -(current * jax.nn.log_softmax(logits)).sum(axis=1)


def _unit(decision: Decision) -> Array:
    return max_columns(decision.regret_scale)
