"""Where a learner's episodes come from. Only endings and rewards, scaled to [0, 1], come back."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ospiel_ext import errors
from ospiel_ext.compiled import CompiledGame
from ospiel_ext.core.arrays import take
from ospiel_ext.core.options import check_number
from ospiel_ext.core.records import record
from ospiel_ext.envs import episodes
from ospiel_ext.envs.tree_env import SequenceSimulator, sequence_simulator
from ospiel_ext.trees.tree import Ints, first_children


@record
class CompiledEnvironment:
    """The true game, played inside jit."""

    simulator: SequenceSimulator
    endings: jax.Array  # [Z]
    rewards: jax.Array  # [Z]

    def __call__(self, strategies: Sequence[jax.Array], key: jax.Array) -> tuple[jax.Array, ...]:
        """From each player's [B, Q] strategies to [B] endings and rewards, and a node count."""
        tree = self.simulator.tree
        ends = episodes.play(
            self.simulator, jnp.concatenate(strategies, axis=1), key, len(strategies[0])
        )
        terminals = take(tree.index, ends.node)
        return self.endings[terminals], self.rewards[terminals], (tree.depth(ends) + 1).sum()


def compiled_environment(compiled: CompiledGame, endings: Ints) -> CompiledEnvironment:
    """Returns the environment that plays the game itself."""
    rewards = _scaled(compiled, compiled.tree.returns[:, 0])
    if not ((rewards > -1e-9) & (rewards < 1 + 1e-9)).all():
        raise errors.UnsupportedGameError(
            f"{compiled.game} has returns outside its min_utility and max_utility; correct them."
        )
    simulator = sequence_simulator(compiled, jnp.result_type(float))
    return CompiledEnvironment(
        simulator, jax.device_put(endings), jax.device_put(rewards.clip(0, 1))
    )


class UserEnvironment:
    """A function of the user's, which plays one episode of a game of the given shape."""

    def __init__(self, compiled: CompiledGame, endings: Ints, episode: Callable[..., Any]) -> None:
        if not callable(episode):
            raise errors.InvalidArgumentError(
                f"episode must be a function of a policy and a generator, not {episode!r}."
            )
        self._compiled, self._endings, self._episode = compiled, endings, episode
        self._first_child = first_children(compiled.tree.num_children)

    def __call__(
        self, strategies: Sequence[jax.Array], rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """As `CompiledEnvironment`."""
        game, endings, rewards, touched = self._compiled.game, [], [], 0
        for tables in zip(*jax.device_get(strategies), strict=True):
            result = self._episode(
                self._compiled.proportional_policy(self._compiled.to_pairs(tables)), rng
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
            endings.append(self._endings[self._terminal(history)])
            touched += len(history) + 1
        return np.array(endings), _scaled(self._compiled, np.array(rewards)), touched

    def _terminal(self, history: Sequence[int]) -> int:
        tree, node = self._compiled.tree, 0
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
