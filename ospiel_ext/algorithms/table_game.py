"""An enumerated game as one table of information states, for writing a sampled algorithm."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext import errors
from ospiel_ext.core import take
from ospiel_ext.envs.episodes import trajectories
from ospiel_ext.envs.tree_env import Nodes, tree_environment
from ospiel_ext.policies.tabular import proportional_policy
from ospiel_ext.trees.compiled import compile_game


class SampledEpisodes(NamedTuple):
    """B whole games, with room for T decisions in each.

    Args:
        states: [T, B] the row of the table at each decision, and 0 after the game's end.
        players: [T, B] who decides, and a negative number after the game's end.
        actions: [T, B] the column that was chosen, and 0 after the game's end.
        returns: [B, P] each player's return.
        touched_nodes: the number of histories that were visited, chance and terminal included.
    """

    states: Array
    players: Array
    actions: Array
    returns: Array
    touched_nodes: Array


class TableGame:
    """A game in which a strategy is one [I, A] array, and episodes are played inside `jit`.

    There is a row for each information state of every player. The columns of a row are that state's
    legal actions in ascending order, and then padding.

    Attributes:
        legal: [I, A] which columns are actions.
        players: [I] who decides at each row.
    """

    def __init__(self, game: pyspiel.Game, max_nodes: int | None = None) -> None:
        """Enumerates the game, or raises if it is too large.

        Args:
            game: any game with explicit chance and perfect recall.
            max_nodes: the most histories to accept; by default 20 million.
        """
        self._compiled = compile_game(game, max_nodes)
        self._env = tree_environment(self._compiled, np.float32)
        everyone = self._compiled.information_states
        num_actions = np.concatenate([states.num_actions for states in everyone])
        self.legal = np.arange(self._env.num_actions) < num_actions[:, None]
        self.players = np.repeat(np.arange(len(everyone)), [len(x.keys) for x in everyone])

    def normalize(self, weights: Array) -> Array:
        """Turns regrets or other weights into a strategy, by regret matching.

        Args:
            weights: [I, A] any numbers.

        Returns:
            [I, A] probabilities in proportion to the positive weights, or uniform where none is.
        """
        positive = jnp.where(self.legal, jnp.maximum(weights, 0), 0)
        shares = jnp.where(positive.any(axis=1, keepdims=True), positive, self.legal)
        return shares / shares.sum(axis=1, keepdims=True)

    def play(self, key: Array, strategy: Array, count: int) -> SampledEpisodes:
        """Plays episodes side by side. They cover the outcomes more evenly than independent ones.

        Args:
            key: a JAX random key. Use a new one for each call.
            strategy: [I, A] the probabilities by which all players draw their actions.
            count: B, the number of episodes.

        Returns:
            Every decision of the episodes, and their returns.
        """
        env = self._env

        def act(nodes: Nodes, player: Array) -> tuple[Array, Array]:
            rows = jnp.where(player < 0, 0, take(env.index, nodes.node))
            return (strategy[rows] * env.legal(nodes)).T, rows

        plain_key = jax.random.bits(key, (2,), jnp.uint32)
        games = jnp.arange(count, dtype=jnp.int32)
        played = trajectories(env, plain_key, games, jnp.ones(count, bool), act)
        actions = jnp.where(played.players < 0, 0, played.actions)
        return SampledEpisodes(
            played.notes, played.players, actions, played.returns, played.touched_nodes
        )

    def policy(self, weights: Array) -> Policy:
        """Turns a table into an OpenSpiel policy.

        Args:
            weights: [I, A] numbers, such as a strategy or the sums of an average.

        Returns:
            The policy that `normalize` gives for them.
        """
        positive = np.maximum(np.asarray(weights, np.float64), 0)
        if positive.shape != self.legal.shape or not np.isfinite(positive[self.legal]).all():
            raise errors.InvalidArgumentError(
                f"A policy needs finite weights of the shape {self.legal.shape}. These have the "
                f"shape {positive.shape}; if that is right, look for a division by 0."
            )
        by_player = [
            positive[self.legal & (self.players == player)[:, None]]
            for player in range(self._compiled.game.num_players())
        ]
        return proportional_policy(self._compiled, by_player)
