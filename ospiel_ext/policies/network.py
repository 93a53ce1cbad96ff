"""An OpenSpiel policy that networks play."""

import copy
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pyspiel

from ospiel_ext.compiled import CompiledGame
from ospiel_ext.core.precision import single
from ospiel_ext.envs.environment import Environment, Decision, Rows
from ospiel_ext.envs.factory import make_environment
from ospiel_ext.envs.holdem_arena import HoldemArena
from ospiel_ext.envs.host_env import HostEnvironment
from ospiel_ext.networks.model import NetworkConfig, Model, make_model
from ospiel_ext.policies.batched import Batch, BatchedPolicy
from ospiel_ext.policies.tabular import TablePolicy
from ospiel_ext.ranges import spots
from ospiel_ext.ranges.spots import Spots

_BLOCKS = (32, 512)  # A batch is cut to these sizes, so that few programs are compiled.
_LEAST_PROBABILITY = 1e-9  # After a move that no member makes, the nearest members play on.


class NetworkPolicy(BatchedPolicy):
    """A network for each player, or a mixture of such sets (Single Deep CFR).

    In a mixture a member counts by its weight times its own chance of the player's moves so far.
    That equals drawing one member for a whole game; a plain mean would not.
    """

    def __init__(
        self, game: pyspiel.Game, design: NetworkConfig, members: Sequence[Any], weights: Any
    ) -> None:
        """Each member is a list of the players' parameters."""
        super().__init__(game)
        self.design, self.members = design, list(members)
        self.weights = np.asarray(weights, np.float64) / np.sum(weights)
        with single():
            self._env: Any = make_environment(
                game,
                sized=design.sizes is not None,
                encoding=design.encoding,
                hand_strength=design.hand_strength,
            )
            self._model = make_model(design, game, self._env)
            self.shapes = self._model.shapes()

    def restricted(self, members: Sequence[int]) -> "NetworkPolicy":
        other = copy.copy(self)
        other.members = [self.members[i] for i in members]
        other.weights = np.full(len(members), 1 / len(members))
        return other

    def probabilities(self, batch: Batch, player: int) -> np.ndarray:
        with single():
            now = self._blocks(batch)
            if len(self.members) == 1:
                total = self._answer(self.members[0][player], now)
            else:
                total = self._mixed(batch, now, player)
        return total / total.sum(axis=1, keepdims=True)

    def _mixed(self, batch: Batch, now: tuple[list[Decision], int], player: int) -> np.ndarray:
        rows, earlier, actions = self._past(batch, player)
        before, total, scale = (
            self._blocks(earlier),
            np.zeros((now[1], 1)),
            np.full(now[1], -np.inf),
        )
        for weight, member in zip(self.weights, self.members, strict=True):
            chances = self._answer(member[player], before)[np.arange(len(rows)), actions]
            reach = np.bincount(rows, np.log(np.maximum(chances, _LEAST_PROBABILITY)), now[1])
            # In logarithms, as a long game's reach is too small for a float.
            larger = np.maximum(scale, reach)
            share = weight * np.exp(reach - larger)[:, None] * self._answer(member[player], now)
            total, scale = total * np.exp(scale - larger)[:, None] + share, larger
        return total

    def _blocks(self, batch: Batch) -> tuple[list[Decision], int]:
        """The batch's decisions, in padded blocks, and their number."""
        is_holdem = isinstance(self._env, HoldemArena)
        arrays = batch if is_holdem else self._env.host.tensors(batch)
        count, blocks = len(arrays[0]), []
        for start in range(0, count, _BLOCKS[-1]):
            size = next((n for n in _BLOCKS if start + n >= count), _BLOCKS[-1])
            rows = np.minimum(np.arange(start, start + size), count - 1)
            block = type(arrays)(*(field[rows] for field in arrays))
            blocks.append((_read if is_holdem else HostEnvironment.decision)(self._env, block, 0))
        return blocks, count

    def _answer(self, params: Any, decisions: tuple[list[Decision], int]) -> np.ndarray:
        blocks, count = decisions
        answers = [_probabilities(self._model, params, block) for block in blocks]
        nothing = np.zeros((0, self._model.num_actions))
        return np.concatenate([nothing, *answers])[:count]

    def _past(self, batch: Batch, player: int) -> tuple[np.ndarray, Batch, np.ndarray]:
        """The player's earlier decisions: [m] the row that each precedes, and its action."""
        if isinstance(batch, Spots):
            rows, steps = np.nonzero(batch.history >= 0)
            history = batch.history[rows]
            history[np.arange(history.shape[1]) >= steps[:, None]] = -1
            own = spots.betting_of(self.game.rules, history).player == player
            earlier = batch.at(rows)._replace(history=history).at(own)
            return rows[own], earlier, batch.history[rows, steps][own]
        places, states, actions = [], [], []
        for row, state in enumerate(batch):
            replay = self.game.new_initial_state()
            for action in state.history():
                if replay.current_player() == player:
                    places.append(row)
                    states.append(replay.clone())
                    actions.append(action)
                replay.apply_action(action)
        return np.array(places, int), states, np.array(actions, int)


def tabulated(
    compiled: CompiledGame | None, model: Model, env: Environment, params: Sequence[Any]
) -> TablePolicy:
    """Returns the play of each player's network in a listed game, as a table."""
    assert compiled is not None
    assert env.rows is not None
    tables = [_table(model, rows, own) for rows, own in zip(env.rows, params, strict=True)]
    return compiled.proportional_policy(compiled.to_pairs(tables))


@jax.jit
def _table(model: Model, rows: Rows, params: Any) -> jax.Array:
    play = model.plays(params, rows.decisions)
    return rows.to_sequences(model.probabilities(play, rows.decisions))


@jax.jit
def _read(env: HoldemArena, batch: Spots, player: int) -> Decision:
    return env.decision(env.read(batch), player)


@jax.jit
def _probabilities(model: Model, params: Any, decision: Decision) -> jax.Array:
    return model.probabilities(model.plays(params, decision), decision)
