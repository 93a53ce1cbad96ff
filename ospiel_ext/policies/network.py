"""An OpenSpiel policy that networks play."""

import copy
import weakref
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext.aliases import Params
from ospiel_ext.compiled import CompiledGame
from ospiel_ext.core import jit, single
from ospiel_ext.envs.decisions import Decision
from ospiel_ext.envs.environment import Environment
from ospiel_ext.envs.factory import make_environment
from ospiel_ext.envs.information_table import InformationTable
from ospiel_ext.envs.poker_env import spot_decisions
from ospiel_ext.games.capabilities import is_abstraction
from ospiel_ext.networks.model import Model, NetworkConfig, make_model
from ospiel_ext.policies import flop_networks
from ospiel_ext.policies.batched import Batch, BatchedPolicy, batch_size, padded_blocks
from ospiel_ext.policies.flop_networks import FlopDecisions
from ospiel_ext.policies.tabular import proportional_policy
from ospiel_ext.ranges import spots
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.passes import Levels
from ospiel_ext.ranges.rounds import Round
from ospiel_ext.ranges.spots import Spots

_BLOCKS = (32, 512)
_LEAST_PROBABILITY = 1e-9  # After a move that no member makes, the nearest members play on.
# They depend on no parameters, so all the policies of a run share them.
_FLOP_DECISIONS: weakref.WeakKeyDictionary[Round, dict[object, FlopDecisions]] = (
    weakref.WeakKeyDictionary()
)


class NetworkPolicy(BatchedPolicy):
    """A network for each player, or a mixture of such sets (Single Deep CFR).

    In a mixture a member counts by its weight times its own chance of the player's moves so far.
    That equals drawing one member for a whole game; a plain mean would not.
    """

    is_network, _is_on_device = True, False

    def __init__(
        self, game: pyspiel.Game, config: NetworkConfig, members: Sequence[Params], weights: Any
    ) -> None:
        """Each member is a list of the players' parameters."""
        super().__init__(game)
        self.config, self.members = config, list(members)
        self.weights = np.asarray(weights, np.float64) / np.sum(weights)
        with single():
            self._env: Any = make_environment(
                game,
                sized=config.sizes is not None,
                encoding=config.encoding,
                hand_strength=config.hand_strength,
                on_device=False,
            )
            self._model = make_model(config, game, self._env)
            self.shapes = self._model.shapes()
        self.decision_seconds = flop_networks.decision_seconds(self._model, self.shapes)

    def __reduce__(self) -> tuple[Any, ...]:
        return *super().__reduce__(), {"weights": self.weights}  # They are not scaled again.

    def restricted(self, members: Sequence[int]) -> "NetworkPolicy":
        other = copy.copy(self)
        other.members = [self.members[i] for i in members]
        other.weights = np.full(len(members), 1 / len(members))
        return other

    def probabilities(self, batch: Batch, player: int) -> np.ndarray:
        with single():
            self._move_to_device()
            now = self._blocks(batch)
            if len(self.members) == 1:
                total = self._answer(self.members[0][player], now)
            else:
                total = self._mixed(batch, now, player)
        return total / total.sum(axis=1, keepdims=True)

    def on_boards(self, round_: Round, chunk: Chunk) -> Sequence[Levels]:
        # The quick way is for one network, on a hand and one deal to the board.
        if self._env.card_groups != 2 or self.config.head == "predicted":
            return super().on_boards(round_, chunk)
        ((params,), cards) = self.members, (chunk.arrays.holes, chunk.boards.cards[chunk.rows])
        with single():
            self._move_to_device()
            at = self._flop_decisions(round_)
            own = jax.device_put((self._env, params), chunk.device)
            return flop_networks.play(self._model, *own, at, *cards)

    def _arguments(self) -> tuple[Any, ...]:
        return self.config, self.members, self.weights

    def _move_to_device(self) -> None:
        if not self._is_on_device:
            self._env, self.members = jax.device_put((self._env, self.members))
            self._is_on_device = True

    def _flop_decisions(self, round_: Round) -> FlopDecisions:
        known = _FLOP_DECISIONS.setdefault(round_, {})
        if (key := (self._env.rules, self._env.num_cards, self._model)) not in known:
            turns = flop_networks.reachable(self._env, round_)
            histories = [turn.node.history for turn in turns]
            batch = spots.at_histories(self.game, np.array([[3, 4]]), histories)
            blocks, count = self._blocks(batch, _BLOCKS[-1:])
            decisions = jax.tree.map(lambda *own: np.concatenate(own)[:count], *blocks)
            known[key] = flop_networks.flop_decisions(self._model, round_, turns, decisions)
        return known[key]

    def _mixed(self, batch: Batch, now: tuple[list[Decision], int], player: int) -> np.ndarray:
        rows, earlier, actions = self._past(batch, player)
        before = self._blocks(earlier)
        total = np.zeros((now[1], 1))
        scale = np.full(now[1], -np.inf)
        for weight, member in zip(self.weights, self.members, strict=True):
            chances = self._answer(member[player], before)[np.arange(len(rows)), actions]
            reach = np.bincount(rows, np.log(np.maximum(chances, _LEAST_PROBABILITY)), now[1])
            # In logarithms, as a long game's reach is too small for a float.
            larger = np.maximum(scale, reach)
            share = weight * np.exp(reach - larger)[:, None] * self._answer(member[player], now)
            total, scale = total * np.exp(scale - larger)[:, None] + share, larger
        return total

    def _blocks(self, batch: Batch, sizes: Sequence[int] = _BLOCKS) -> tuple[list[Decision], int]:
        """The batch's decisions, in padded blocks, and their number."""
        env, count, blocks = self._env, batch_size(batch), []
        arrays = env.host.tensors(batch) if env.on_host else batch
        for rows in padded_blocks(count, sizes):
            block = type(arrays)(*(field[rows] for field in arrays))
            blocks.append(env.decision(block, 0) if env.on_host else spot_decisions(env, block))
        return blocks, count

    def _answer(self, params: Params, decisions: tuple[list[Decision], int]) -> np.ndarray:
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
        indices, states, actions = [], [], []
        for row, state in enumerate(batch):
            replay = self.game.new_initial_state()
            for action in state.history():
                if replay.current_player() == player:
                    indices.append(row)
                    states.append(replay.clone())
                    actions.append(action)
                replay.apply_action(action)
        return np.array(indices, int), states, np.array(actions, int)


def must_stay_network(game: pyspiel.Game, compiled: CompiledGame | None) -> bool:
    """Returns whether a table would lose anything: states not enumerated, or bets off the menu."""
    return compiled is None or is_abstraction(game)


def policy_of(
    game: pyspiel.Game,
    compiled: CompiledGame | None,
    model: Model,
    env: Environment,
    params: Sequence[Params],
) -> Policy:
    """Returns the play of each player's network: as a table, unless that would lose anything."""
    if compiled is None or must_stay_network(game, compiled):
        return NetworkPolicy(game, model.config, [params], [1.0])
    with single():
        tables = [_table(model, table, own) for table, own in zip(env.tables, params, strict=True)]
    return proportional_policy(compiled, compiled.to_pairs(tables))


@jit
def _table(model: Model, table: InformationTable, params: Params) -> Array:
    return table.to_sequences(_probabilities(model, params, table.decisions))


@jit
def _probabilities(model: Model, params: Params, decision: Decision) -> Array:
    return model.probabilities(model.policy(params, decision), decision)
