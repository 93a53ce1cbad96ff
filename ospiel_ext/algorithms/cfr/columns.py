"""Converts between the players' `Tables` and named columns over their information states."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from ospiel_ext.algorithms.cfr.iteration import Tables
from ospiel_ext.algorithms.cfr.variance_reduced import BASELINES
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import x64
from ospiel_ext.storage import state_tables
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.compiled import CompiledGame
from ospiel_ext.trees.tree import Floats

_NAMES = ("regrets", "strategy", "average")


def initial(
    compiled: CompiledGame, extra_names: Sequence[str] = (), dtype: DTypeLike = np.float64
) -> list[Tables]:
    """Returns tables of zeros, and the uniform strategy."""
    zeros = [np.zeros(len(states.actions)) for states in compiled.information_states]
    uniform = [s.normalize(z) for s, z in zip(compiled.information_states, zeros, strict=True)]
    columns = dict.fromkeys((*_NAMES, *extra_names), zeros) | {"strategy": uniform}
    return _tables(compiled, columns, dtype)


def of(compiled: CompiledGame, state: list[Tables]) -> dict[str, list[Floats]]:
    """Returns each table as [S] numbers for each player."""

    def flat(table: Numeric) -> Floats:
        if not isinstance(table, tuple):
            return table
        return np.concatenate([np.zeros(1, state[0].average.dtype), *map(np.ravel, table)])

    host = [tables._asdict() | tables.extras for tables in jax.device_get(state)]
    names = _names(state)
    return {name: compiled.to_pairs([flat(columns[name]) for columns in host]) for name in names}


def encode(compiled: CompiledGame, state: list[Tables]) -> dict[str, np.ndarray]:
    """Returns the tables as a checkpoint's arrays."""
    more = {f"{name}/{player}": np.asarray(values) for name, player, values in _unlisted(state)}
    return state_tables.encode(compiled.information_states, of(compiled, state)) | more


def decode(compiled: CompiledGame, saved: Archive, like: list[Tables]) -> list[Tables]:
    """Returns a checkpoint's tables, which have the names and type of `like`."""
    columns = state_tables.decode_columns(saved, compiled.information_states, _names(like))
    state = _tables(compiled, columns, like[0].average.dtype)
    for name, player, old in _unlisted(like):
        values = saved.array(f"{name}/{player}", "f", old.shape).astype(old.dtype)
        with x64():
            state[player].extras[name] = jax.device_put(values)
    return state


def _names(state: list[Tables]) -> tuple[str, ...]:
    return (*_NAMES, *(name for name in state[0].extras if name != BASELINES))


def _unlisted(state: list[Tables]) -> list[tuple[str, int, Array]]:
    """Returns the extra arrays that are not indexed by information state."""
    return [
        (BASELINES, p, x.extras[BASELINES]) for p, x in enumerate(state) if BASELINES in x.extras
    ]


def _tables(
    compiled: CompiledGame, columns: Mapping[str, Sequence[Floats]], dtype: DTypeLike
) -> list[Tables]:
    to_sequences = {name: compiled.to_sequences(column) for name, column in columns.items()}
    state = []
    for player, treeplex in enumerate(compiled.host_form.treeplexes):
        found: dict[str, PyTree] = {
            name: column[player].astype(dtype) for name, column in to_sequences.items()
        }
        regrets, strategy = (treeplex.split(found.pop(name)) for name in ("regrets", "strategy"))
        state.append(Tables(regrets, strategy, found.pop("average"), extras=found))
    with x64():
        return jax.device_put(state)
