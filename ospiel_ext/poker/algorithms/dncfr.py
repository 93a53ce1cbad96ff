"""Double Neural CFR in hold'em: a mini-batch is a sample of flops and betting, with every hand."""

import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext.algorithms.deep_cfr.config import DeepCFRConfig
from ospiel_ext.algorithms.dncfr.config import OF_RANGES
from ospiel_ext.aliases import Numeric, Params
from ospiel_ext.core import kernels, record
from ospiel_ext.core.kernels import barrier, transpose
from ospiel_ext.networks.training import ElementLoss
from ospiel_ext.poker.algorithms.deep_cfr import gradient, regret_targets, round_pass
from ospiel_ext.poker.algorithms.deep_cfr.algorithm import RangeDeepCFR, RangeState
from ospiel_ext.poker.algorithms.deep_cfr.betting_sample import Layer
from ospiel_ext.poker.algorithms.deep_cfr.flop_sample import Flops
from ospiel_ext.poker.algorithms.deep_cfr.gradient import EmbeddedRound, RangeTraversal
from ospiel_ext.poker.algorithms.deep_cfr.round_pass import Hands, Regrets
from ospiel_ext.poker.networks import towers
from ospiel_ext.poker.policies.towers import TowerPolicy

# A regret below this is lowered no further. At 0, every regret of a hand can end up negative.
_FLOOR = towers.FIRST_REGRET / 2
# The share by which a regret moves towards its initial value in each step. This damps cycles of
# play.
_DISCOUNT = 0.005
# The floor and the discount keep some bad actions in play. So after this many steps, both fall as 1
# / sqrt(step).
_FULL_DAMPING = 2000


@record
class DoubleTraversal(RangeTraversal):
    """DNCFR's traversal.

    The parameters are each round's regret towers, followed by each round's average towers.
    """

    num_networks = 2

    def gradient(
        self, params: Params, tree: Sequence[Layer], flops: Flops | None, step: Numeric
    ) -> tuple[Params, Array, Array]:
        count = len(self.widths)
        rounds, of_regrets = self.factors(params[:count], tree, flops)
        averaged, of_average = self.factors(params[count:], tree, flops)
        use = functools.partial(range_increments, damping_at(step), users_loss=self.users_loss)
        errors, losses, weights, played = zip(*self.regrets(rounds, flops, use), strict=True)
        misses = [weights[i] * (played[i] - _played(averaged, i)) for i in range(count)]
        gradients = of_regrets(errors) + of_average(misses)
        return gradients, gradient.mean_loss(losses), gradient.touched_nodes(rounds, tree)


def damping_at(step: Numeric) -> Array:
    """Returns the share of the floor and of the discount that is left at this step."""
    return jnp.sqrt(_FULL_DAMPING / jnp.maximum(step, _FULL_DAMPING))


def plus_step(regret: Array, predicted: Array, damping: Array) -> Array:
    """Returns CFR+'s change to a predicted regret.

    That is the new regret less a discount, except where both the prediction and the regret are low.
    """
    step = jnp.where((predicted > damping * _FLOOR) | (regret > 0), regret, 0)
    return step - damping * _DISCOUNT * (predicted - damping * towers.FIRST_REGRET)


def range_increments(
    damping: Array, layers: list[Regrets], hands: Hands, users_loss: ElementLoss | None = None
) -> tuple[Array, ...]:
    """Equations 6 and 7, for a short step.

    Returns:
        [R, G] the counterfactual regret that is added, in stakes and weighted by the hand's chance;
        the loss; and [R, G] the own reach and the strategy, towards which the average moves.
    """

    def one(of_layer: Regrets) -> tuple[Array, ...]:
        weight = of_layer.is_real * hands.shares
        reach = of_layer.other_reach + regret_targets.LEAST_REACH
        # The discount is scaled by the reach as the regret is. Otherwise it would swamp the regret
        # of a rare decision.
        given_a_visit = of_layer.sampled * barrier(1 / (reach * of_layer.stakes))
        step = plus_step(given_a_visit, of_layer.predicted, damping)
        step = reach * regret_targets.by_loss(step, of_layer.predicted, users_loss)
        return barrier(weight * step), step, weight * of_layer.own_reach, of_layer.played

    errors, steps, weights, played = map(jnp.vstack, zip(*map(one, layers), strict=True))
    return errors, jnp.vdot(errors, steps), weights, played


def _played(rounds: Sequence[EmbeddedRound], number: int) -> Array:
    """Returns [..., R, G] a network's strategy in one round, on each of the round's boards."""
    layers, bets, cards = rounds[number]

    def on_board(cards: Array) -> Array:
        cards = transpose(cards)
        each = zip(bets, layers, strict=True)
        plays = [
            towers.strategy(barrier(towers.regrets(x, cards)), layer.legal) for x, layer in each
        ]
        return round_pass.in_rows(plays, layers, gradient.after(rounds, number))

    return on_board(cards) if cards.ndim == 2 else kernels.map_batch(on_board, cards)


class RangeDNCFR(RangeDeepCFR):
    """Each gradient step fits both networks to one mini-batch, for both players."""

    traversal_class = DoubleTraversal
    flop_rate = 1.0
    memory_remedy = "Lower width, or use ranges=False."

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        shared = {name: getattr(config, name) for name in OF_RANGES}
        if config.users_optimizer() is not None:
            shared["optimizer"] = config.optimizer
            del shared["learning_rate"]
        super().__init__(game, DeepCFRConfig(**shared))
        self.config = config

    def policy(self, state: RangeState) -> Policy:
        of_the_average = state.average[self.game.rules.num_rounds :]
        return TowerPolicy(self.game, self.model.config, of_the_average)
