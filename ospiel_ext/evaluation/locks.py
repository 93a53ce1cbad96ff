"""Locks: states whose probabilities are given, and that no solver or best response may change."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ospiel_ext import errors
from ospiel_ext.aliases import PyTree
from ospiel_ext.policies.asking import TOLERANCE
from ospiel_ext.trees.compiled import CompiledGame

# From a state's key, or from a player and a key, to probabilities by action.
GivenLocks = Mapping[Any, Mapping[int, float]]
FREE = -1.0  # It stands in a table for a probability that is not locked.


@jax.tree_util.register_static
class Locks:
    """Locks, laid out as a compiled game's tables are.

    Attributes:
        given: each legal action's probability, by player and key.
        tables: each player's [Q] probabilities, with `FREE` wherever there is no lock.
    """

    def __init__(self, compiled: CompiledGame, given: GivenLocks) -> None:
        if not isinstance(given, Mapping) or not given:
            raise errors.InvalidArgumentError(
                f"locks must map some states to probabilities by action, not {given!r}. "
                "load_locks reads them from an edited export."
            )
        self._states = compiled.information_states
        self._pairs = [np.full(len(states.actions), FREE) for states in self._states]
        self.given: dict[tuple[int, str], dict[int, float]] = {}
        for name, probabilities in given.items():
            player, key, legal = self._find(name)
            row = _checked_row(name, probabilities, legal)
            self._place(name, player, key, row)
            self.given[player, key] = dict(zip(legal, row.tolist(), strict=True))
        is_locked = compiled.to_sequences([1.0 * (pairs >= 0) for pairs in self._pairs])
        by_player = zip(is_locked, compiled.to_sequences(self._pairs), strict=True)
        self.tables = [np.where(marks, values, FREE) for marks, values in by_player]

    def _find(self, name: Any) -> tuple[int, str, list[int]]:
        """Returns the player, the key and the legal actions of the state that a lock names."""
        has_player = isinstance(name, tuple) and len(name) == 2
        key = name[1] if has_player else name
        found = [
            (player, key, legal)
            for player in range(len(self._states))
            if (not has_player or player == name[0]) and (legal := self._legal(player, key))
        ]
        if len(found) != 1:
            cause = "several players have" if found else "no such player has"
            raise errors.InvalidArgumentError(
                f"Cannot lock {name!r}: {cause} this state. Name it as (player, state), with the "
                "state as an export has it."
            )
        return found[0]

    def _legal(self, player: int, key: str) -> list[int]:
        """Returns the legal actions at a player's state, or none if there is no such state."""
        states = self._states[player]
        return (
            states.actions[states.span(states.index[key])].tolist() if key in states.index else []
        )

    def _place(self, name: object, player: int, key: str, row: np.ndarray) -> None:
        """Puts a state's probabilities into the tables."""
        states = self._states[player]
        self._pairs[player][states.span(states.index[key])] = row


def overridden(values: PyTree, locks: PyTree) -> PyTree:
    """Returns strategies or weights with the locked entries replaced, if there are any locks."""
    if locks is None:
        return values

    def replace(array: Any, lock: Any) -> Any:
        xp = np if isinstance(array, np.ndarray) else jnp
        return xp.where(lock >= 0, lock.astype(array.dtype), array)

    return jax.tree.map(replace, values, locks)


def _checked_row(name: object, probabilities: Any, legal: Sequence[int]) -> np.ndarray:
    shares: list[Any] = list(probabilities.values()) if isinstance(probabilities, Mapping) else []
    are_numbers = all(isinstance(share, numbers.Real) for share in shares)
    is_distribution = are_numbers and math.isclose(sum(shares), 1, abs_tol=TOLERANCE)
    if not (is_distribution and min(shares) >= 0 and probabilities.keys() <= set(legal)):
        raise errors.InvalidArgumentError(
            f"Cannot lock {name!r} to {probabilities!r}. Give probabilities that sum to 1, by "
            f"action; the legal ones are {list(legal)}."
        )
    row = np.array([probabilities.get(action, 0) for action in legal], float)
    return row / row.sum() if abs(row.sum() - 1) > 1e-12 else row
