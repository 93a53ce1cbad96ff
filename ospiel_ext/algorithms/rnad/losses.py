"""R-NaD's transformed rewards, its estimate of action values, and the NeuRD loss."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import record, sum_columns
from ospiel_ext.envs.decisions import Decision
from ospiel_ext.networks.policy_gradient import ActorCritic, log_policy

_MOST_IMPORTANCE = 100.0  # the cap on 1 / the probability of the action that was taken


class RegularizedMoves(NamedTuple):
    """A batch of one player's decisions, as they were played."""

    observation: PyTree
    action_index: Numeric  # [B]
    log_policy: Numeric  # [B, A]
    log_reference: Numeric  # [B, A]
    surprise: Numeric  # [B] the transformed return after the move, less the critic's value
    target: Numeric  # [B] of the critic


def transformed_rewards(players: Array, penalties: Array, player: int, num_players: int) -> Array:
    """Returns [T, B] what the regularisation pays one player at each move.

    The mover pays the penalty, eta * log(policy / reference), and the other players share it.
    """
    others_share = jnp.where(players >= 0, 1 / max(1, num_players - 1), 0)
    return jnp.where(players == player, -1, others_share) * penalties


def later_returns(
    is_own: Array, rewards: Array, values: Array, returns: Array, decay: Numeric
) -> Array:
    """V-trace on the policy that played: [T, B] a player's transformed return after each move.

    Args:
        is_own: [T, B] where the player decides.
        rewards: [T, B] from `transformed_rewards`.
        values: [T, B] the critic's, where the player decides.
        returns: [B] the player's, in the game itself.
        decay: lambda, the share of the later return that replaces the critic's value.
    """

    def step(later: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        is_own, reward, value = row
        total = reward + later
        return jnp.where(is_own, value + decay * (total - value), total), later

    return jax.lax.scan(step, returns, (is_own, rewards, values), reverse=True)[1]


def neurd_loss(logits: Array, advantages: Array, legal: Array, bound: Numeric) -> Array:
    """NeuRD: [B] losses whose gradient moves each logit by its advantage, whatever its probability.

    A logit that is further than `bound` from the mean of the legal ones may only move back.
    """
    count = jnp.maximum(sum_columns(1.0 * legal), 1)
    centred = logits - sum_columns(legal * logits) / count
    may_move = legal & jnp.where(advantages > 0, centred < bound, centred > -bound)
    return -(sum_columns(centred * jax.lax.stop_gradient(may_move * advantages)) / count)[:, 0]


@record
class NeuRD(ActorCritic):
    """An actor and a critic that learn the regularised game."""

    eta: Numeric = 0.0
    logit_bound: Numeric = 0.0

    def prepared(self, moves: RegularizedMoves, valid: Array) -> RegularizedMoves:  # type: ignore[override]
        return moves  # Values keep their scale, since the regularisation has to be in proportion.

    def losses(self, params: Params, decision: Decision, moves: RegularizedMoves) -> Array:  # type: ignore[override]
        logits = self.actor.outputs(params["actor"], decision.inputs)
        values = self.critic.outputs(params["critic"], decision.inputs)[:, 0]
        logs = log_policy(logits, decision.legal)
        is_taken = jnp.arange(logs.shape[1]) == moves.action_index[:, None]
        importance = jnp.minimum(jnp.exp(-moves.log_policy * is_taken), _MOST_IMPORTANCE)
        penalties = self.eta * jnp.where(decision.legal, logs - moves.log_reference, 0)
        # These are the paper's action values, less the critic's value, which all of them share.
        action_values = is_taken * importance * moves.surprise[:, None] - penalties
        advantages = action_values - sum_columns(jnp.exp(logs) * action_values)
        errors = self.trainer.element_loss(values, moves.target)
        return neurd_loss(logits, advantages, decision.legal, self.logit_bound) + errors
