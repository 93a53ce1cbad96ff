"""Continuous bets: all sized actions are one choice, and the size is a second decision below it.

From "Deep Counterfactual Regret Minimization in Continuous Action Space" (Kattainen).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.algorithms.cfr.traversal import Branches
from ospiel_ext.algorithms.deep_cfr import losses
from ospiel_ext.algorithms.deep_cfr.objectives import Discrete, Draw, Sample
from ospiel_ext.aliases import Numeric
from ospiel_ext.core import materialize, record, static, stored_as, sum_columns, sum_rows, where_all
from ospiel_ext.envs.decisions import Decision
from ospiel_ext.networks import mixtures
from ospiel_ext.networks.mixtures import GREATEST, LEAST, Mixture
from ospiel_ext.networks.model import PolicyOutput

# A density can be 40. At this weight its loss leaves the shared layers to the regrets too.
_DENSITY_WEIGHT = 0.01


@stored_as("points", "values", "weights")
class TriedSizes(NamedTuple):
    """[B, n] sizes that were tried at each decision."""

    points: Array
    values: Array  # in a traversal, shares of the sized choice; in a memory, regrets
    weights: Array  # in the regression


@record
class _Sized(Discrete):
    """The last choice is tried at `num_sizes` sizes."""

    num_sizes: int = static()

    def width(self, num_choices: int) -> int:
        return num_choices - 1 + self.num_sizes

    def tried(self, sizes: Mixture, draw: Draw) -> TriedSizes:
        """Returns the traverser's sizes, whose shares give an unbiased value of the choice."""
        raise NotImplementedError

    def branches(
        self, play: PolicyOutput, decision: Decision, is_traverser: Array, draw: Draw
    ) -> Branches:
        assert play.sizes is not None
        ones = jnp.ones((len(is_traverser), self.num_sizes))
        drawn = play.sizes.draw(draw(1), draw(2))
        played = TriedSizes(drawn[:, None] * ones, ones / self.num_sizes, ones)
        sizes = jax.tree.map(
            materialize, where_all(is_traverser, self.tried(play.sizes, draw), played)
        )
        amounts = mixtures.amounts(sizes.points.T, decision.low, decision.high)
        choices = play.choices.T
        legal = decision.legal.T
        plain = jnp.arange(len(legal) - 1, dtype=jnp.int32)[:, None] * jnp.ones_like(decision.low)
        return Branches(
            strategy=jnp.concatenate([choices[:-1], choices[-1] * sizes.values.T]),
            legal=jnp.concatenate([legal[:-1], jnp.tile(legal[-1], (self.num_sizes, 1))]),
            action_indices=jnp.concatenate([plain, amounts]),
            notes=Sample(None, play.choices, sizes),
        )

    def regret_sample(self, noted: Sample, regrets: Array) -> Sample:
        plain, each = jnp.split(regrets, [regrets.shape[1] - self.num_sizes], axis=1)
        sized = sum_columns(each * noted.sizes.values)
        sizes = noted.sizes._replace(values=each - sized)
        return noted._replace(values=jnp.concatenate([plain, sized], axis=1), sizes=sizes)

    def positive_part(self, sample: Sample) -> Sample:
        sizes = sample.sizes._replace(values=jnp.maximum(sample.sizes.values, 0))
        return Discrete.positive_part(self, sample)._replace(sizes=sizes)

    def strategy_sample(self, noted: Sample) -> Sample:
        return noted._replace(sizes=noted.sizes.points[:, 0])


@record
class Advantages(_Sized):
    """The sound objective: regress each size's advantage, from both ends and explored sizes."""

    num_cells: int = static()
    exploration: float  # the share of the inner sizes that are drawn uniformly

    def tried(self, sizes: Mixture, draw: Draw) -> TriedSizes:
        inner = Mixture(*(field[:, 1:-1] for field in sizes))
        proposal = inner._replace(
            weights=materialize((inner.weights + 1e-6) / sum_columns(inner.weights + 1e-6))
        )
        drawn = []
        for number in range(3, 3 * (self.num_sizes - 1), 3):
            uniform = draw(number + 1)
            guided = proposal.draw(draw(number + 2), uniform)
            drawn.append(jnp.where(draw(number) < self.exploration, 1 - uniform, guided))
        points = jnp.stack(drawn, axis=1)
        chance = self.exploration + (1 - self.exploration) * proposal.density(points)
        weights = ((points > 0) & (points <= 1)) / (chance * len(drawn))
        ones = jnp.ones((len(points), 1))
        shares = jnp.hstack([1 - sizes.below(ones), weights * sizes.density(points)])
        # The least size takes what is left, which is its own mass on average. So shares sum to 1,
        # and what all sizes' values have in common adds no noise.
        return TriedSizes(
            jnp.hstack([LEAST * ones, GREATEST * ones, points]),
            jnp.hstack([1 - sum_columns(shares), shares]),
            jnp.hstack([ones, ones, weights]),
        )

    def columns(self, sample: Sample, decision: Decision) -> tuple[Array, Array]:
        # The choice's sampled value depends on which inner size was drawn, so given that size its
        # regret is biased. Its gain over the least size is not.
        regrets = sample.sizes.values
        regrets -= regrets[:, :1] * (jnp.arange(self.num_sizes) > 1)
        return self._columns_of(regrets, sample, decision)

    def _columns_of(
        self, regrets: Array, sample: Sample, decision: Decision
    ) -> tuple[Array, Array]:
        """Returns `columns`, with the [B, num_sizes] regrets shared out among the cells."""
        points, _, weights = sample.sizes
        cells = mixtures.cell_weights(points.T, decision.low, decision.high, self.num_cells)
        cells *= (weights.T * decision.legal[:, -1])[..., None]
        sums, counts = Discrete.columns(self, sample, decision)
        return (
            jnp.hstack([sums, sum_rows(cells * regrets.T[..., None])]),
            jnp.hstack([counts, sum_rows(cells)]),
        )

    def baselines(self, values: Array) -> Numeric:
        least = values.shape[1] - self.num_cells
        column = jnp.arange(values.shape[1])
        return values[:, least, None] * ((column > least) & (column < len(column) - 1))


@record
class OnlineAdvantages(Advantages):
    """Gives every tried size an unbiased regret, which an online step can add as it is.

    An inner size is compared with the value of the mixture as estimated from the other sizes alone.
    That takes at least two inner sizes.
    """

    def regret_sample(self, noted: Sample, regrets: Array) -> Sample:
        sample = Advantages.regret_sample(self, noted, regrets)
        each = sample.sizes.values
        num_inner = self.num_sizes - 2
        is_inner = jnp.arange(self.num_sizes) > 1
        # The mixture's value is that of the least size, plus these terms and one for the greatest.
        terms = is_inner * noted.sizes.values * (each - each[:, :1])
        total = sum_columns(terms)
        without_own = (total - terms) * num_inner / (num_inner - 1)
        unbiased = each + is_inner * (total - without_own)
        return sample._replace(sizes=sample.sizes._replace(values=unbiased))

    def columns(self, sample: Sample, decision: Decision) -> tuple[Array, Array]:
        return self._columns_of(sample.sizes.values, sample, decision)

    def baselines(self, values: Array) -> Numeric:
        return 0.0


@record
class Density(_Sized):
    """The thesis's objective: sizes come from the mixture, which is then pulled towards them."""

    by_regret: bool = static()  # the likelihood that its text describes, rather than equation 3.2

    def tried(self, sizes: Mixture, draw: Draw) -> TriedSizes:
        points = [sizes.draw(draw(2 * i + 3), draw(2 * i + 4)) for i in range(self.num_sizes)]
        ones = jnp.ones((len(points[0]), self.num_sizes))
        return TriedSizes(jnp.stack(points, axis=1), ones / self.num_sizes, ones)

    def size_losses(self, sizes: Mixture | None, sample: Sample, scale: Array) -> Array:
        assert sizes is not None
        density = sizes.density(jnp.clip(sample.sizes.points, 0, 1))
        if self.by_regret:
            return losses.regret_weighted_likelihood(density, sample.sizes.values / scale)
        return _DENSITY_WEIGHT * losses.density_loss(density)
