"""What a traversal tries at a decision, and what is remembered of it, for a menu of actions."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ospiel_ext.algorithms.cfr.traversal import Branches
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import record, stored_as
from ospiel_ext.envs.decisions import Decision
from ospiel_ext.envs.environment import Observation
from ospiel_ext.networks.mixtures import Mixture
from ospiel_ext.networks.model import PolicyOutput

Draw = Callable[[int], Array]


@stored_as("sight", "values", "sizes", "iteration", "log_weight")
class Sample(NamedTuple):
    """A batch of visits."""

    observation: Observation
    values: Array  # [B, choices] probabilities, or regrets
    sizes: PyTree  # if any: `TriedSizes` beside regrets, and [B] points beside probabilities
    iteration: Numeric = None  # [B]
    log_weight: Numeric = None  # [B] of importance, if any


@record
class Discrete:
    """The objective for games in which every choice is a single action."""

    def width(self, num_choices: int) -> int:
        """Returns the number of moves at a decision."""
        return num_choices

    def branches(
        self, play: PolicyOutput, decision: Decision, is_traverser: Array, draw: Draw
    ) -> Branches:
        """Returns the moves, with a `Sample` without observations as the notes."""
        return Branches(play.choices.T, decision.legal.T, None, Sample(None, play.choices, None))

    def regret_sample(self, noted: Sample, regrets: Array) -> Sample:
        """Returns the samples to store for the traverser's decisions, given the regrets."""
        return noted._replace(values=regrets)

    def strategy_sample(self, noted: Sample) -> Sample:
        """Returns the samples to store for another player's decisions."""
        return noted

    def columns(self, sample: Sample, decision: Decision) -> tuple[Array, Array]:
        """Returns [B, n] the weighted regrets that the first outputs are fitted to, and weights."""
        return decision.legal * sample.values, decision.legal.astype(jnp.float32)

    def positive_part(self, sample: Sample) -> Sample:
        """Returns a sample of regrets with each negative regret set to 0."""
        return sample._replace(values=jnp.maximum(sample.values, 0))

    def baselines(self, values: Array) -> Numeric:
        """Returns the baseline that is subtracted from each of the [B, n] sampled values."""
        return 0.0

    def size_losses(self, sizes: Mixture | None, sample: Sample, scale: Array) -> Numeric:
        """Returns the [B] losses of the bet sizes, which are added to the regression's."""
        return 0.0
