"""Dealing distinct cards from independent numbers, in NumPy or inside `jit`."""

import functools
from collections.abc import Callable

import numpy as np

from ospiel_ext.aliases import Numeric


def _python_loop(start: int, stop: int, body: Callable[..., Numeric], value: Numeric) -> Numeric:
    return functools.reduce(lambda value, i: body(i, value), range(start, stop), value)


def cards_at(ranks: Numeric, loop: Callable[..., Numeric] = _python_loop) -> Numeric:
    """Returns [B, C] distinct cards, given [C, B] each card's rank in the remaining deck.

    Inside `jit`, pass `jax.lax.fori_loop` as the loop.
    """
    order = np.arange(len(ranks), dtype=np.int32)[:, None]

    def step_over(done: Numeric, cards: Numeric) -> Numeric:
        earlier = len(ranks) - 2 - done
        return cards + ((cards >= cards[earlier]) & (earlier < order))

    return loop(0, len(ranks) - 1, step_over, ranks).T


def deal(rng: np.random.Generator, count: int, size: int, deck: int = 52) -> np.ndarray:
    """Returns [count, size] distinct cards in each row."""
    ranks = rng.integers(deck - np.arange(size), size=(count, size), dtype=np.int32)
    return cards_at(ranks.T.copy())
