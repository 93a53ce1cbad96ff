"""Where a learner's episodes come from. Only terminals and rewards, scaled to [0, 1], come back."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext import errors
from ospiel_ext.core import record, take
from ospiel_ext.envs import episodes
from ospiel_ext.envs.tree_env import TreeEnvironment, tree_environment
from ospiel_ext.options import check_number
from ospiel_ext.policies.tabular import proportional_policy
from ospiel_ext.trees.compiled import CompiledGame
from ospiel_ext.trees.tree import Ints, first_children


@record
class SimulatedGame:
    """The true game, played inside jit."""

    env: TreeEnvironment
    terminals: Array  # [Z] each one's index in E
    rewards: Array  # [Z]

    def __call__(self, strategies: Sequence[Array], key: Array) -> tuple[Array, ...]:
        """From each player's [B, Q] strategies to [B] terminals and rewards, and a node count."""
        ends = episodes.play_strategies(
            self.env, jnp.concatenate(strategies, axis=1), key, len(strategies[0])
        )
        reached = take(self.env.index, ends.node)
        return self.terminals[reached], self.rewards[reached], (self.env.depth(ends) + 1).sum()


def simulated_game(compiled: CompiledGame, terminals: Ints) -> SimulatedGame:
    """Returns the environment that plays the game itself."""
    rewards = _scaled(compiled, compiled.tree.returns[:, 0])
    if not ((rewards > -1e-9) & (rewards < 1 + 1e-9)).all():
        raise errors.UnsupportedGameError(
            f"{compiled.game} has returns outside its min_utility and max_utility; correct them."
        )
    env = tree_environment(compiled, jnp.result_type(float))
    return SimulatedGame(env, jax.device_put(terminals), jax.device_put(rewards.clip(0, 1)))


class UsersGame:
    """A function of the user's, which plays one episode of a game of the given shape."""

    def __init__(self, compiled: CompiledGame, terminals: Ints, episode: Callable) -> None:
        if not callable(episode):
            raise errors.InvalidArgumentError(
                f"episode must be a function of a policy and a generator, not {episode!r}."
            )
        self._compiled = compiled
        self._terminals = terminals
        self._episode = episode
        self._first_child = first_children(compiled.tree.num_children)

    def __call__(
        self, strategies: Sequence[Array], rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """As `SimulatedGame`."""
        game = self._compiled.game
        terminals = []
        rewards = []
        touched = 0
        for tables in zip(*jax.device_get(strategies), strict=True):
            result = self._episode(
                proportional_policy(self._compiled, self._compiled.to_pairs(tables)), rng
            )
            if not (
                isinstance(result, tuple | list) and len(result) == 2 and np.ndim(result[0]) == 1
            ):
                raise errors.InvalidArgumentError(
                    f"episode must return (the list of actions, player 0's return), not {result!r}."
                )
            history, reward = result
            bounds = game.min_utility(), game.max_utility()
            rewards.append(check_number("An episode's return", reward, float, *bounds))
            terminals.append(self._terminals[self._terminal(history)])
            touched += len(history) + 1
        return np.array(terminals), _scaled(self._compiled, np.array(rewards)), touched

    def _terminal(self, history: Sequence[int]) -> int:
        tree = self._compiled.tree
        node = 0
        for action in history:
            legal = tree.action[self._first_child[node] :][: tree.num_children[node]].tolist()
            if action not in legal:
                break
            node = self._first_child[node] + legal.index(action)
        else:
            if tree.num_children[node] == 0:
                return int(tree.index[node])
        raise errors.InvalidArgumentError(
            f"The episode {list(history)} is not a whole game of {self._compiled.game}. Return "
            "every action and chance outcome, as state.history() does at the end."
        )


def _scaled(compiled: CompiledGame, returns: np.ndarray) -> np.ndarray:
    return (returns - compiled.game.min_utility()) / compiled.utility_range
