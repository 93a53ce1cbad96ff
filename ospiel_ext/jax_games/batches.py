"""Batches of a JAX game's decisions, and the NumPy environment in which matches make them."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from ospiel_ext.aliases import PyTree
from ospiel_ext.core import jit
from ospiel_ext.envs import numpy_envs
from ospiel_ext.envs.decisions import Decision
from ospiel_ext.envs.numpy_envs import rows_of
from ospiel_ext.games.base import CHANCE, replay
from ospiel_ext.jax_games import faults, stepping
from ospiel_ext.jax_games.checked import CheckedRules, Situation
from ospiel_ext.jax_games.environment import RulesEnvironment
from ospiel_ext.policies.batches import Batches, draw_actions
from ospiel_ext.trees.tree import Floats, Ints


class JaxDecisions(NamedTuple):
    """A batch of decisions."""

    states: PyTree  # the game's own
    # [n, T] the actions and outcomes that led there, among which negative numbers are skipped. The
    # decisions that a factored game lists have none: each holds only what its player knows.
    histories: Any = None


class JaxBatches(Batches):
    """In a game with JAX rules a batch is `JaxDecisions`."""

    def __init__(self, game: pyspiel.Game, rules: CheckedRules) -> None:
        super().__init__(game)
        self._rules = rules

    def of_states(self, states: Sequence[pyspiel.State]) -> JaxDecisions:
        lines = [state.history() for state in states]
        histories = np.full((len(lines), max(map(len, lines), default=0)), -1)
        for row, line in zip(histories, lines, strict=True):
            row[: len(line)] = line
        return JaxDecisions(stepping.replayed(self._rules, histories).state, histories)

    def states(self, batch: JaxDecisions, player: int) -> list[pyspiel.State]:
        return [replay(self.game, line[line >= 0].tolist()) for line in batch.histories]

    def legal_actions(self, batch: JaxDecisions) -> np.ndarray:
        return stepping.legal_actions(self._rules, batch.states)

    def tensors(self, batch: JaxDecisions, player: int) -> Floats:
        return stepping.tensors(self._rules, batch.states, player)

    def earlier_decisions(
        self, batch: JaxDecisions, player: int
    ) -> tuple[Ints, JaxDecisions, Ints]:
        rows, steps = np.nonzero(batch.histories >= 0)
        is_before = np.arange(batch.histories.shape[1]) < steps[:, None]
        histories = np.where(is_before, batch.histories[rows], -1)
        situations = stepping.replayed(self._rules, histories)
        chosen = np.flatnonzero(situations.player == player)
        earlier = rows_of(JaxDecisions(situations.state, histories), chosen)
        return rows[chosen], earlier, batch.histories[rows, steps][chosen]

    def environment(self) -> "NumpyRulesEnvironment":
        return NumpyRulesEnvironment(self._rules)

    def to_arrays(self, env: Any, batch: JaxDecisions) -> PyTree:
        return batch.states

    @staticmethod
    @functools.partial(jit, inline=True)
    def decisions(env: RulesEnvironment, arrays: PyTree) -> Decision:
        return env.decision(env.observe_decisions(arrays), 0)


class GamesInPlay(NamedTuple):
    """A batch of states, each with its own stream of random numbers for chance."""

    situations: Situation
    histories: Ints  # [B, T] as in `JaxDecisions`
    num_decisions: Ints  # [B]
    streams: np.ndarray  # [B]


class NumpyRulesEnvironment:
    """Implements `Environment`. An observation is `JaxDecisions`."""

    def __init__(self, rules: CheckedRules) -> None:
        self._rules = rules

    def reset(self, key: np.random.SeedSequence, games: Ints) -> GamesInPlay:
        situations = stepping.first_situations(self._rules, len(games))
        histories = np.zeros((len(games), 0), np.int32)
        streams = numpy_envs.random_streams(key, games)
        return self._after_chance(GamesInPlay(situations, histories, 0 * games, streams))

    def step(self, key: object, states: GamesInPlay, action_indices: Ints) -> GamesInPlay:
        return self._after_chance(self._moved(states, action_indices))

    def player(self, states: GamesInPlay) -> Ints:
        return states.situations.player

    def observe(self, states: GamesInPlay) -> JaxDecisions:
        return JaxDecisions(states.situations.state, states.histories)

    def returns(self, states: GamesInPlay) -> Floats:
        return states.situations.returns.astype(np.float64)

    def _moved(self, states: GamesInPlay, actions: Ints) -> GamesInPlay:
        is_moving = actions >= 0
        num_decisions = states.num_decisions + (is_moving & (states.situations.player >= 0))
        histories = np.column_stack([states.histories, actions.astype(np.int32)])
        faults.check_lengths(self._rules, num_decisions[is_moving], histories.shape[1])
        situations = stepping.advanced(self._rules, states.situations.state, actions)
        return GamesInPlay(situations, histories, num_decisions, states.streams)

    def _after_chance(self, states: GamesInPlay) -> GamesInPlay:
        while (rows := np.flatnonzero(states.situations.player == CHANCE)).size:
            chances = stepping.checked_chances(self._rules, states.situations.chances[rows])
            outcomes = np.full(len(states.streams), -1)
            outcomes[rows] = draw_actions(chances, numpy_envs.next_uniform(states.streams, rows))
            states = self._moved(states, outcomes)
        return states
