"""A simulator as networks see it. A slot means the same in every state, so it can be an output."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.compiled import CompiledGame
from ospiel_ext.core.arrays import take, take_all
from ospiel_ext.core.records import record
from ospiel_ext.envs.simulator import Simulator, States
from ospiel_ext.trees.tree import expand, starts
from ospiel_ext.trees.treeplex import Treeplex

# What the player to move knows, in few bytes: a pytree whose first axis is the batch.
Observation = Any

_RAMPS = 16


class Decision(NamedTuple):
    """A batch of decisions. A *choice* is a slot, except that all sized actions are one choice."""

    inputs: Any  # the network's
    legal: jax.Array  # [B, choices]
    regret_scale: jax.Array  # [B, choices] the rough size of each choice's regrets
    actions: Any = None  # [B, choices] OpenSpiel's numbers, where they are not the slots
    low: Any = None  # [B] the least legal sized action, where those are one choice
    high: Any = None  # [B] the greatest


@record
class Rows:
    """All of one player's information states, in a game that is listed."""

    decisions: Decision  # [I]
    cells: jax.Array  # [Q] each sequence's place in [I, actions], flattened; past it for the rest
    treeplex: Treeplex

    @property
    def size(self) -> int:
        return len(self.decisions.legal)

    def at(self, rows: jax.Array) -> Decision:
        """Returns the decisions of [B] rows."""
        return take_all(self.decisions, rows)

    def to_sequences(self, values: jax.Array) -> jax.Array:
        """Turns [I, actions] values into [Q] ones, 0 at padding and at the empty sequence."""
        return take(jnp.append(values.ravel(), 0), self.cells)

    def plan(self, probabilities: jax.Array) -> jax.Array:
        """Returns the [Q] realisation plan of [I, actions] probabilities."""
        table = self.to_sequences(probabilities)
        return self.treeplex.realization_plan(self.treeplex.split(table), table.dtype)


class Environment(Simulator, Protocol):
    """A game to train networks in."""

    @property
    def rows(self) -> tuple[Rows, ...] | None:
        """Each player's information states, if they are listed. A sight is then a row number."""

    def observe(self, states: States) -> Observation:
        """Returns what the player to move knows; anything valid where the game is over."""

    def decision(self, observation: Observation, player: int) -> Decision:
        """Returns the decisions at a player's sights."""

    def running(self) -> contextlib.AbstractContextManager[None]:
        """Returns the context in which a call that plays games starts and ends."""


def by_player(tables: Sequence[Any]) -> Callable[[jax.Array, jax.Array], Any]:
    """Returns a look-up by [B] rows and [B] movers in each player's pytree of [I, ...] arrays.

    Where the mover is negative, it gives the first row.
    """
    joined = jax.tree.map(lambda *parts: jnp.concatenate(parts), *tables)
    first = jnp.asarray(starts(np.array([len(jax.tree.leaves(t)[0]) for t in tables])), jnp.int32)
    return lambda rows, current_player: take_all(
        joined, jnp.where(current_player < 0, 0, take(first, jnp.maximum(current_player, 0)) + rows)
    )


def listed_rows(compiled: CompiledGame, decisions: list[Decision]) -> tuple[Rows, ...]:
    """Returns each player's rows, given their decisions in listing order."""
    width, rows = compiled.game.num_distinct_actions(), []
    for states, places, treeplex, own in zip(
        compiled.information_states,
        compiled.sequence_indices,
        compiled.form.treeplexes,
        decisions,
        strict=True,
    ):
        if not states.keys:  # A player who never moves still needs a row to look up.
            own = jax.tree.map(lambda x: np.ones((1, *x.shape[1:]), x.dtype), own)
        cells = np.full(treeplex.legal.shape, len(own.legal) * width, np.int32)
        cells[places] = expand(states.num_actions)[0] * width + states.actions
        rows.append(Rows(jax.device_put(own), jax.device_put(cells), treeplex))
    return tuple(rows)


def plain_decision(inputs: Any, legal: Any, scale: float, first_sized: int | None) -> Decision:
    """Returns the decisions with [B, actions] legal actions, in NumPy or in `jit`."""
    xp = legal.__array_namespace__()
    low = high = None
    if first_sized is not None:
        sizes = legal[:, first_sized:]
        low = (first_sized + xp.argmax(sizes, axis=1)).astype(xp.int32)
        high = xp.maximum(low + sizes.sum(axis=1, dtype=xp.int32) - 1, low)
        # What a size means depends on the range, so the network is shown its two ends.
        ends = xp.log1p(xp.stack([low, high], axis=1)) / math.log(legal.shape[1] + 1)
        ramps = xp.clip(ends[:, :, None] * _RAMPS - np.arange(_RAMPS), 0, 1) * 2 - 1
        ramps = ramps.reshape(len(low), 2 * _RAMPS) * sizes.any(axis=1)[:, None]
        inputs = xp.concatenate([inputs, ramps], axis=1).astype(xp.float32)
        legal = xp.concatenate([legal[:, :first_sized], sizes.any(axis=1)[:, None]], axis=1)
    return Decision(inputs, legal, xp.full(legal.shape, scale, xp.float32), None, low, high)


def first_sized_action(game: pyspiel.Game) -> int:
    """Returns the action number from which a game's actions are amounts, as the game declares."""
    first = game.first_sized_action() if hasattr(game, "first_sized_action") else None
    if not isinstance(first, int) or not 0 <= first < game.num_distinct_actions():
        raise errors.UnsupportedGameError(
            f"{game} declares no range of sized actions. Use no-limit Leduc, hold'em with "
            "abstraction=none, or deep_cfr; or give your own game a method first_sized_action() "
            "that returns the action number from which actions are amounts."
        )
    return first


def check_sizes(game: pyspiel.Game, legal: np.ndarray, first_sized: int | None) -> None:
    """Raises if the sized actions of [B, actions] legal ones leave a gap anywhere."""
    if first_sized is None:
        return
    sizes = legal[:, first_sized:]
    runs = sizes[:, 0] + (sizes[:, 1:] > sizes[:, :-1]).sum(axis=1)
    if (runs > 1).any():
        raise errors.UnsupportedGameError(
            f"The legal actions of {game} from first_sized_action() = {first_sized} on must be one "
            f"unbroken range, not {np.flatnonzero(legal[runs.argmax()]).tolist()}. Correct the "
            "game, or use deep_cfr."
        )
