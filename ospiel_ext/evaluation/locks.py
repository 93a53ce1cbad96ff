"""Locks: states whose probabilities are given, and that no solver or best response may change."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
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
        everyone = compiled.information_states

        def span_of(player: int, key: str) -> slice:
            states = everyone[player]
            return states.span(states.index[key]) if key in states.index else slice(0)

        def legal_actions(player: int, key: str) -> list[int]:
            return everyone[player].actions[span_of(player, key)].tolist()

        self.given = checked_locks(given, len(everyone), legal_actions)
        pairs = [np.full(len(states.actions), FREE) for states in everyone]
        for (player, key), row in self.given.items():
            pairs[player][span_of(player, key)] = list(row.values())
        is_locked = compiled.to_sequences([1.0 * (of_player >= 0) for of_player in pairs])
        by_player = zip(is_locked, compiled.to_sequences(pairs), strict=True)
        self.tables = [np.where(marks, values, FREE) for marks, values in by_player]


def checked_locks(
    given: GivenLocks, num_players: int, legal_actions: Callable[[int, str], list[int]]
) -> dict[tuple[int, str], dict[int, float]]:
    """Returns each legal action's probability, by player and key, or raises.

    Args:
        given: the user's locks.
        num_players: the game's.
        legal_actions: gives those at a player's state, or none if there is no such state.
    """
    if not isinstance(given, Mapping) or not given:
        raise errors.InvalidArgumentError(
            f"locks must map some states to probabilities by action, not {given!r}. "
            "load_locks reads them from an edited export."
        )
    checked = {}
    for name, probabilities in given.items():
        has_player = isinstance(name, tuple) and len(name) == 2
        key = name[1] if has_player else name
        found = [
            (player, legal)
            for player in range(num_players)
            if (not has_player or player == name[0]) and (legal := legal_actions(player, key))
        ]
        if len(found) != 1:
            cause = "several players have" if found else "no such player has"
            raise errors.InvalidArgumentError(
                f"Cannot lock {name!r}: {cause} this state. Name it as (player, state), with the "
                "state as an export has it."
            )
        ((player, legal),) = found
        row = _checked_row(name, probabilities, legal)
        checked[player, key] = dict(zip(legal, row.tolist(), strict=True))
    return checked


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
