"""Calls a game's rules from the host, on NumPy batches of any length.

The work is done on the CPU, in blocks of a few sizes, so that few programs are compiled.
"""

import functools
from collections.abc import Callable

import jax
import numpy as np

from ospiel_ext.aliases import PyTree
from ospiel_ext.core import hardware, jit, single
from ospiel_ext.envs.numpy_envs import rows_of
from ospiel_ext.jax_games.checked import CheckedRules, Situation
from ospiel_ext.policies.batches import padded_blocks
from ospiel_ext.trees.tree import Floats, Ints

_BLOCK_SIZES = (1, 1024)
_TOLERANCE = 1e-5  # in the sum of float32 chances


def first_situations(rules: CheckedRules, count: int) -> Situation:
    """Returns a batch of games at their start."""
    return rows_of(_first_situation(rules), np.zeros(count, int))


def advanced(rules: CheckedRules, states: PyTree, actions: Ints) -> Situation:
    """Returns the situations after [n] actions. A negative action changes nothing."""
    return _mapped(rules, _after, states, actions.astype(np.int32))


def replayed(rules: CheckedRules, histories: Ints) -> Situation:
    """Returns the situations after [n, T] actions and outcomes. Negative entries are skipped."""
    situations = first_situations(rules, len(histories))
    for actions in histories.T:
        situations = advanced(rules, situations.state, actions)
    return situations


def legal_actions(rules: CheckedRules, states: PyTree) -> np.ndarray:
    """Returns [n, A] which actions are legal."""
    return _mapped(rules, CheckedRules.legal, states)


def keys(rules: CheckedRules, states: PyTree, players: Ints | int) -> Ints:
    """Returns [n, K] the keys of one player, or of [n] players."""
    return _mapped(rules, CheckedRules.key, states, _for_each(states, players))


def tensors(rules: CheckedRules, states: PyTree, players: Ints | int) -> Floats:
    """Returns [n, F] the tensors of one player, or of [n] players."""
    return _mapped(rules, CheckedRules.tensor, states, _for_each(states, players))


def checked_chances(rules: CheckedRules, chances: Floats) -> Floats:
    """Returns [n, outcomes] chances that sum to 1 in float64, or raises if they are far from it."""
    chances = chances.astype(np.float64)
    totals = chances.sum(axis=1, keepdims=True)
    is_sound = (abs(totals[:, 0] - 1) <= _TOLERANCE) & (chances >= 0).all(axis=1)
    if not is_sound.all():
        found = chances[is_sound.argmin()].round(6).tolist()
        raise rules.fault(
            "chances", f"must return probabilities that sum to 1 where chance moves, not {found}"
        )
    return chances / totals


@functools.cache
def _first_situation(rules: CheckedRules) -> Situation:
    with hardware.using(hardware.host()), single():
        start = jax.tree.map(lambda leaf: np.asarray(leaf)[None], _start(rules))
    return advanced(rules, start, np.full(1, -1))


def _after(rules: CheckedRules, state: PyTree, action: jax.Array) -> Situation:
    return rules.situation(rules.step(state, action))


def _for_each(states: PyTree, players: Ints | int) -> Ints:
    return np.broadcast_to(np.asarray(players, np.int32), len(jax.tree.leaves(states)[0]))


def _mapped(rules: CheckedRules, function: Callable[..., PyTree], *batches: PyTree) -> PyTree:
    """Returns `function(rules, ...)` of each row of the batches, in NumPy."""
    count = len(jax.tree.leaves(batches)[0])
    with hardware.using(hardware.host()), single():
        if count == 0:
            shapes = jax.eval_shape(jax.vmap(functools.partial(function, rules)), *batches)
            return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), shapes)
        blocks = [
            _on_block(rules, function, rows_of(batches, rows))
            for rows in padded_blocks(count, _BLOCK_SIZES)
        ]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *blocks)


@functools.partial(jit, static_argnums=(0, 1))
def _on_block(rules: CheckedRules, function: Callable[..., PyTree], block: PyTree) -> PyTree:
    return jax.vmap(functools.partial(function, rules))(*block)


_start = jit(CheckedRules.start, static_argnums=0)
