"""The environment that plays a game by its JAX rules, inside `jit`."""

import contextlib
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import pyspiel
from jax import Array

from ospiel_ext.aliases import PyTree
from ospiel_ext.core import draw_one, loops, max_rows, random, record, static
from ospiel_ext.envs.decisions import Decision
from ospiel_ext.envs.host_env import HostObservation
from ospiel_ext.games.base import CHANCE, TERMINAL
from ospiel_ext.games.units import typical_return
from ospiel_ext.jax_games.checked import CheckedRules
from ospiel_ext.jax_games.faults import MOST_CHANCE_EVENTS


class RunningGames(NamedTuple):
    """A batch of states."""

    state: PyTree  # the game's own
    player: Array  # [B]
    game: Array  # [B] the number given to `reset`
    depth: Array  # [B]
    events: Array  # [B] how many of those moves were chance's


@record
class RulesEnvironment:
    """Implements `JaxEnvironment`. An action's index is the action.

    Its observations equal those of the host's environment, so a network or a checkpoint from either
    serves the other.
    """

    rules: CheckedRules = static()
    regret_scale: float = static()
    on_host: ClassVar[bool] = False
    tables = ()

    @property
    def num_actions(self) -> int:
        return self.rules.game.num_actions

    @property
    def max_decisions(self) -> int:
        return self.rules.game.max_length

    def reset(self, key: Array, games: Array) -> RunningGames:
        state = jax.vmap(lambda _: self.rules.start())(games)
        zeros = jnp.zeros_like(games)
        player = jax.vmap(self.rules.player)(state)
        return self._after_chance(key, RunningGames(state, player, games, zeros, zeros))

    def step(self, key: Array, states: RunningGames, action_indices: Array) -> RunningGames:
        actions = jnp.where(states.player >= 0, action_indices, -1)
        return self._after_chance(key, self._moved(states, actions))

    def reseed(self, key: Array, states: RunningGames, games: Array, where: Array) -> RunningGames:
        return states._replace(game=jnp.where(where, games, states.game))

    def player(self, states: RunningGames) -> Array:
        return states.player

    def legal(self, states: RunningGames) -> Array:
        return jax.vmap(self.rules.legal)(states.state) & (states.player >= 0)[:, None]

    def returns(self, states: RunningGames) -> Array:
        returns = jax.vmap(self.rules.returns)(states.state)
        returns = jnp.where(self._is_too_long(states)[:, None], jnp.nan, returns)
        return jnp.where((states.player == TERMINAL)[:, None], returns, 0)

    def depth(self, states: RunningGames) -> Array:
        return states.depth

    def keys(self, states: RunningGames) -> Array:
        """Returns [B, K] the key of the player to move."""
        return jax.vmap(self.rules.key)(states.state, jnp.maximum(states.player, 0))

    def observe(self, states: RunningGames) -> HostObservation:
        features = self._features(states.state, jnp.maximum(states.player, 0))
        # The rules promise nothing about a tensor where the game is over.
        return HostObservation(
            jnp.where(states.player[:, None] >= 0, features, 0), self.legal(states)
        )

    def observe_decisions(self, state: PyTree) -> HostObservation:
        """Like `observe`, for a batch of the game's own states at which players are to move."""
        features = self._features(state, jax.vmap(self.rules.player)(state))
        return HostObservation(features, jax.vmap(self.rules.legal)(state))

    def decision(self, observation: HostObservation, player: int) -> Decision:
        scale = jnp.full(observation.legal.shape, self.regret_scale, jnp.float32)
        return Decision(observation.features.astype(jnp.float32), observation.legal, scale)

    def observe_history(self, states: RunningGames) -> Array:
        players = (jnp.full_like(states.player, p) for p in range(self.rules.game.num_players))
        features = jnp.hstack([self._features(states.state, player) for player in players])
        return jnp.where(states.player[:, None] >= 0, features, 0)

    def history_inputs(self, history: Array) -> Array:
        return history.astype(jnp.float32)

    def running(self, traverser: int | None = None) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def _features(self, state: PyTree, players: Array) -> Array:
        tensors = jax.vmap(self.rules.tensor)(state, players)
        if not self.rules.has_binary_tensor:
            tensors = jnp.sign(tensors) * jnp.log2(1 + abs(tensors))  # as `on_log_scale` does
        return tensors.astype(jnp.float16)

    def _moved(self, states: RunningGames, actions: Array) -> RunningGames:
        is_moving = actions >= 0
        state = jax.vmap(self.rules.step)(states.state, actions)
        events = states.events + (is_moving & (states.player == CHANCE))
        moved = states._replace(state=state, depth=states.depth + is_moving, events=events)
        player = jnp.where(self._is_too_long(moved), TERMINAL, jax.vmap(self.rules.player)(state))
        return moved._replace(player=player)

    def _is_too_long(self, states: RunningGames) -> Array:
        """Marks the games that break the limits of length.

        Trial games find most such faults beforehand. A rarer one is ended here, so that no loop is
        endless, and its returns are NaN, so that the run stops.
        """
        too_many_decisions = states.depth - states.events > self.max_decisions
        return too_many_decisions | (states.events > MOST_CHANCE_EVENTS)

    def _after_chance(self, key: Array, states: RunningGames) -> RunningGames:
        if self.rules.num_outcomes == 0:
            return states

        def draw(states: RunningGames) -> RunningGames:
            point = random.quasi_uniform(key, states.game, random.chance_draw(states.events))
            drawn = draw_one(point, jax.vmap(self.rules.chances)(states.state).T)
            outcome = max_rows(drawn * jnp.arange(len(drawn), dtype=jnp.int32)[:, None])
            return self._moved(states, jnp.where(states.player == CHANCE, outcome, -1))

        return loops.drain(lambda states: (states.player == CHANCE).any(), draw, states)


def rules_environment(game: pyspiel.Game, rules: CheckedRules) -> RulesEnvironment:
    """Returns the environment of a game with these rules."""
    return RulesEnvironment(rules, typical_return(game))
