"""What the towers are trained towards: a short step from each predicted regret.

A new regret is taken given that the opponent comes to the decision, and in units of the chips at
stake. It is then added to the network's prediction, which serves as the cumulative regret.

CFR+ keeps cumulative regrets at or above 0. A network cannot hold an output at exactly 0, and any
floor above 0 makes it play bad actions at one rate, however much they lose. So here a negative
regret takes away a share of the prediction, which nears 0 smoothly. A small bonus pushes the other
way. The two balance where an action's probability is in inverse proportion to its loss.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.aliases import Numeric
from ospiel_ext.core import sum_rows
from ospiel_ext.core.kernels import barrier
from ospiel_ext.networks.training import ElementLoss
from ospiel_ext.poker.algorithms.deep_cfr.round_pass import Hands, Regrets

LEAST_REACH = 1e-4  # It is added to the opponent's reach before dividing by it.
_USUAL_STAKES = 4  # chips


@dataclasses.dataclass(frozen=True)
class RegretTargets:
    """The constants of the step. `benchmarks/deep_cfr_stall.py` shows what each part is worth.

    Attributes:
        gate: below this prediction, a negative regret counts only in proportion to the prediction.
        bonus: what is added to every regret at the usual stakes.
        bonus_power: the bonus falls with this power of the stakes, since errors cost more there.
        discount: the share of a prediction that fades in a step, which keeps it bounded.
        stakes_power: a decision's weight in the loss grows with this power of its stakes.
        reach_power: it also grows with this power of the opponent's reach.
        unreached_weight: the weight of a hand at a decision that it never comes to.
    """

    gate: float = 1.0
    bonus: float = 0.005
    bonus_power: float = 0.7
    discount: float = 0.0015
    stakes_power: float = 0.5
    reach_power: float = 0.5
    unreached_weight: float = 0.15

    def change(self, regret: Array, layer: Regrets, step: Numeric) -> Array:
        """Returns the [R, G] targets less the predictions, given the new regrets."""
        passed = jnp.clip(layer.predicted * (1 / self.gate), 0, 1)
        bonus = barrier(self.bonus * (_USUAL_STAKES / layer.stakes) ** self.bonus_power)
        gated = jnp.where(regret > 0, regret, regret * passed)
        return gated + bonus - self.discount * layer.predicted

    def errors(
        self, step: Numeric, users_loss: ElementLoss | None, layers: list[Regrets], hands: Hands
    ) -> tuple[Array, Array]:
        """Returns [R, G] the weighted errors, target less prediction, and the loss.

        The weights of the tree's sample are left out, so a rare choice learns more slowly, and with
        less noise.
        """

        def error(layer: Regrets) -> tuple[Array, Array]:
            reach = layer.other_reach + LEAST_REACH
            regret = jnp.clip(layer.sampled * barrier(1 / (reach * layer.stakes)), -1, 1)
            change = by_loss(self.change(regret, layer, step), layer.predicted, users_loss)
            importance = reach**self.reach_power
            importance *= (layer.stakes / _USUAL_STAKES) ** self.stakes_power
            weight = barrier(layer.is_real * importance) * hands.shares
            weight *= self.unreached_weight + (1 - self.unreached_weight) * layer.own_reach
            weighted = barrier(change * weight)
            return weighted, jnp.vdot(weighted, change)

        errors, losses = zip(*map(error, layers), strict=True)
        return jnp.vstack(errors), sum_rows(losses)


def by_loss(errors: Array, predicted: Array, users_loss: ElementLoss | None) -> Array:
    """Given the targets less the predictions, returns minus half of the loss's gradient.

    For the squared error, which is the default, that is those differences themselves.
    """
    if users_loss is None:
        return errors
    targets = predicted + errors
    return -0.5 * jax.grad(lambda predictions: users_loss(predictions, targets).sum())(predicted)
