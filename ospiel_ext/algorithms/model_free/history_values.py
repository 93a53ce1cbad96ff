"""The learned history value Q(h, a), which reads all players' information states."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.algorithms.deep_cfr.collection import MaskedSamples
from ospiel_ext.algorithms.deep_cfr.regressions import Reservoir
from ospiel_ext.aliases import Params, PyTree
from ospiel_ext.core import REPLICATED, SHARDED, random, record, static, stored_as, sum_rows
from ospiel_ext.envs.environment import History, JaxEnvironment, Observation
from ospiel_ext.networks import buffers
from ospiel_ext.networks.buffers import Buffer
from ospiel_ext.networks.model import Model, decision_of, outputs_by_player
from ospiel_ext.networks.training import Loss


@stored_as("history", "player", "slot", "next_history", "next_player", "next_sight", "returns")
class Transition(NamedTuple):
    """A batch of moves, each from one decision of any player's to the next, or to the end."""

    history: History
    player: Array  # [B]
    action_index: Array  # [B]
    next_history: History
    next_player: Array  # [B] negative at the end
    next_observation: Observation
    returns: Array  # [B, P] at the end; else 0


def strategy(
    model: Model, env: JaxEnvironment, params: list[Params], seen: Observation, player: Array
) -> tuple[Array, Array]:
    """Returns [A, B] the probabilities by each acting player's network, and which are legal."""
    decision = decision_of(env, seen, player)
    play = model.policy_output(outputs_by_player(model, env, params, seen, player), decision)
    return play.choices.T, decision.legal.T


@record
class HistoryValues(Reservoir):
    """A circular buffer of transitions, from which Q is learned by expected SARSA."""

    players: Model  # the network that they play by
    unit: float  # of Q's outputs
    num_players: int = static()
    fit_layout = SHARDED, REPLICATED  # the buffer, and the players' parameters

    def inputs(self, history: History, player: Array) -> Array:
        """Returns [B, F] the inputs of the history-value network Q."""
        acting = jax.nn.one_hot(player, self.num_players)
        return jnp.hstack([self.env.history_inputs(history), acting])

    def values(self, params: Params, history: History, player: Array) -> Array:
        """Returns [A, B, P] each player's value of each action."""
        outputs = self.model.outputs(params, self.inputs(history, player))
        return self.unit * outputs.reshape(len(player), -1, self.num_players).swapaxes(0, 1)

    def add(self, buffer: Buffer, samples: MaskedSamples, key: Array, player: int) -> Buffer:
        return buffers.push(buffer, *samples)

    def loss(self, buffer: PyTree, key: Array, t: Array, player: int) -> Loss:
        moves, playing = buffer
        size = self.trainer.own_batch_size

        def loss(params: Params, step: Array) -> Array:
            move = buffers.draw(moves, random.fold_in(key, step), size)
            target = self.target(jax.lax.stop_gradient(params), playing, move)
            values = self.values(params, move.history, move.player)
            taken = jnp.arange(len(values))[:, None] == move.action_index
            predicted = sum_rows(taken[..., None] * values)
            return self.trainer.element_loss(predicted / self.unit, target / self.unit).mean()

        return loss

    def target(self, params: Params, playing: list[Params], move: Transition) -> Array:
        """Expected SARSA: [B, P] the returns, or the next decision's value under current play."""
        seen = move.next_observation
        player = move.next_player
        played, _ = strategy(self.players, self.env, playing, seen, player)
        later = sum_rows(played[..., None] * self.values(params, move.next_history, player))
        return jnp.where(player[:, None] < 0, move.returns, later)
