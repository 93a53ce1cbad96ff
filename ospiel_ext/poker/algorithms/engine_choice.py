"""Chooses the engine and the type of the tables for a full-width run on ranges."""

import warnings
from typing import Any

import numpy as np

from ospiel_ext import errors
from ospiel_ext.algorithms.cfr.range_rule import RangeRule
from ospiel_ext.core import hardware
from ospiel_ext.poker.games.capabilities import RangeGame, is_subgame
from ospiel_ext.poker.ranges import sizes
from ospiel_ext.poker.ranges.suits import Symmetries
from ospiel_ext.ranges import kernel
from ospiel_ext.ranges.engine import Engine
from ospiel_ext.ranges.jax_engine import JaxEngine
from ospiel_ext.ranges.kernel import KernelEngine

_MOST_FLOAT_BYTES = 1e9  # A spot's tables are kept in 16 bits by default if they would be larger.
_LEAST_BYTES_AN_ENTRY = 6  # This leaves room for a policy beside 16-bit tables.


def engine_for(config: Any, rule: RangeRule) -> type[Engine]:
    """Returns the kernel if it can run these options, and otherwise the JAX passes."""
    obstacles = {
        "a GPU or TPU": hardware.current().tuned_for != "cpu",
        "a rule with methods of its own": not rule.has_plain_numbers,
        "engine=jax": config.engine == "jax",
    }
    found = [name for name, is_present in obstacles.items() if is_present]
    if not found and kernel.is_built():
        return KernelEngine
    if config.engine == "kernel" or config.table_bits == 16:
        cause = f"does not take {found[0]}" if found else "was not built when you installed"
        raise errors.InvalidArgumentError(
            f"engine=kernel and table_bits=16 need the C kernel, which {cause}. Leave them out."
        )
    if not found:
        warnings.warn(
            "This game is solved in JAX, which is several times slower than the C kernel. The "
            "kernel was not built: install GCC or Clang, and then install ospiel-ext again.",
            stacklevel=2,
        )
    return JaxEngine


def table_dtype(
    game: RangeGame,
    symmetries: Symmetries,
    config: Any,
    rule: RangeRule,
    engine_class: type[Engine],
    was_packed: bool | None,
) -> np.dtype:
    """Returns the type of the tables, or refuses a game that does not fit.

    Args:
        game: the game.
        symmetries: those that the tables merge by.
        config: the solver's options.
        rule: its rule.
        engine_class: from `engine_for`.
        was_packed: whether a run that is being resumed had 16-bit tables; None for a new run.
    """
    dtype = np.dtype(config.dtype)
    num_tables = len(rule.table_names)
    if engine_class is KernelEngine and dtype == np.float32:
        most = min(sizes.table_memory(game), _MOST_FLOAT_BYTES if is_subgame(game) else np.inf)
        is_large = num_tables * dtype.itemsize * sizes.num_entries(game, symmetries) > most
        by_default = is_large if config.table_bits is None else config.table_bits == 16
        if by_default if was_packed is None else was_packed:
            dtype = np.dtype(np.int16)
    hint = "dtype=float32 makes the tables smaller. " if dtype == np.float64 else ""
    if rule.rule.predictive and dtype != np.int16:
        hint += "A rule that is not predictive needs a third less. "
    bytes_per_entry = max(num_tables * dtype.itemsize, _LEAST_BYTES_AN_ENTRY)
    sizes.check_tables(game, symmetries, bytes_per_entry, config.max_nodes, hint)
    sizes.check_nodes(game, config.max_nodes)
    return dtype
