"""Estimates of a best response's value from its values on some of the flops.

On a flop the best response is exact. Only its choices before the flop rest on the sample. If they
are made and scored on the same flops, the result is too high on average; if each part of the
sample scores the choices that the rest makes, it is too low.

Most of a hand's luck on a flop is its strength there, whose distribution is known exactly. So the
mean value at each level of strength is a control variate, and only the rest is sampled.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.core import exact, jit
from ospiel_ext.poker.envs import poker_observation
from ospiel_ext.poker.evaluation.range_scores import Responder
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.starting_hands import NUM_CLASSES
from ospiel_ext.poker.ranges.boards import Boards
from ospiel_ext.poker.ranges.chunks import Chunk
from ospiel_ext.trees.best_response import best_response_to
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.tree import Floats, Ints

_FOLDS = 8
# The percentiles between the levels of strength. They crowd where pots are big.
_KNOTS = 1 - np.linspace(1, 0, 25)[1:-1] ** 2


class FlopSums(NamedTuple):
    """The best responses' values on all copies of one flop."""

    flop: int
    by_class: Floats  # [P, lines, 169]
    by_level: Floats  # [P, lines, levels]


def flop_sums(chunk: Chunk, values: Floats) -> Iterator[FlopSums]:
    """Sums a chunk's [B, P, lines, K] values."""
    holes = np.asarray(chunk.arrays.holes)
    for i, flop in enumerate(chunk.real):
        weighted = values[i] * chunk.sizes[i] * chunk.boards.copies[flop]
        by_level = _by_group(weighted, _levels(holes[i], chunk.boards.cards[flop]), len(_KNOTS) + 1)
        yield FlopSums(flop, _by_group(weighted, chunk.parents[i], NUM_CLASSES), by_level)


def warm_up(responder: Responder) -> None:
    """Compiles the programs of `cross_fitted`, so that its first real call is quick."""
    _counts(responder.later.flops)
    with exact():
        _responses(responder.first, [np.zeros((_FOLDS + 1, len(u))) for u in responder.utilities])


def cross_fitted(responder: Responder, sums: Sequence[FlopSums]) -> tuple[float, float, float]:
    """Returns the low and the high estimate of exploitability, and their standard error."""
    later = responder.later
    known, rest = _controlled(responder.later.flops, sums)
    whole = len(later.flops)
    size = len(sums)
    # Each fold holds some flops back, and chooses by the others. The last holds none back.
    fold = np.arange(size) % _FOLDS
    held = np.array([rest[fold == i].sum(axis=0) for i in range(_FOLDS + 1)])
    num_held = np.bincount(fold, minlength=_FOLDS + 1)[:, None, None, None]
    seen = rest.sum(axis=0) - held
    num_seen = size - num_held
    chosen_on = known + seen * whole / np.maximum(num_seen, 1)
    # The flops that are held back stand for all that were not seen.
    scored_on = known + seen + held * (whole - num_seen) / np.maximum(num_held, 1)
    scored_on[-1] = chosen_on[-1]

    def utilities(values: Floats) -> list[Floats]:
        return [
            np.array([responder.with_flop(p, on_flop[p]) for on_flop in values]) for p in (0, 1)
        ]

    with exact():
        plans = jax.device_get(_responses(responder.first, utilities(chosen_on)))
    each = zip(plans, utilities(scored_on), strict=True)
    won = np.mean([(plan * value).sum(axis=1) for plan, value in each], axis=0)
    if size == whole:
        return float(won[-1]), float(won[-1]), 0.0
    reach = np.array([later.reach(pair) for pair in zip(*plans, strict=True)])
    on_flops = [np.vdot(reach[i], remainder) / 2 for i, remainder in zip(fold, rest, strict=True)]
    stderr = whole * np.std(on_flops, ddof=1) * math.sqrt(1 / size - 1 / whole)
    return float(np.average(won, weights=num_held.ravel())), float(won[-1]), float(stderr)


def _controlled(flops: Boards, sums: Sequence[FlopSums]) -> tuple[Floats, Floats]:
    """Splits the values for a control variate.

    It returns [P, lines, 169] the part that hand strength explains, over all flops, and [n, ...]
    the remainder on each sampled flop.
    """
    counts = _counts(flops)
    sampled = counts[[of_flop.flop for of_flop in sums]]
    means = np.sum([of_flop.by_level for of_flop in sums], axis=0) / np.maximum(
        sampled.sum(axis=(0, 1)), 1
    )
    rest = [
        of_flop.by_class - means @ count.T for of_flop, count in zip(sums, sampled, strict=True)
    ]
    return means @ counts.sum(axis=0).T, np.array(rest)


def _by_group(values: Floats, groups: Ints, count: int) -> Floats:
    rows = [np.bincount(groups, row, count) for row in values.reshape(-1, len(groups))]
    return np.reshape(rows, (*values.shape[:-1], count))


def _levels(holes: Ints, flop: Ints) -> Ints:
    """[n] the levels of strength of [n, 2] hands."""
    cards = np.hstack([holes, np.tile(flop, (len(holes), 1))])
    return _level_table()[poker_observation.flop_cell(cards, np)]


@functools.cache
def _level_table() -> Ints:
    return np.digitize(poker_observation.percentiles(3, True).flop, _KNOTS)


@functools.cache
def _counts(flops: Boards) -> Floats:
    """[flops, 169, levels] the hands of each class at each level, on all copies of each flop."""
    counts = np.zeros((len(flops), NUM_CLASSES, len(_KNOTS) + 1), np.float32)
    for of_flop, cards, classes, copies in zip(
        counts, flops.cards, flops.classes, flops.copies, strict=True
    ):
        levels = _levels(starting_hands.hands()[classes >= 0], cards)
        cells = flops.parent_classes[classes >= 0] * of_flop.shape[1] + levels
        of_flop[:] = copies * np.bincount(cells, minlength=of_flop.size).reshape(of_flop.shape)
    return counts


@jit
def _responses(form: SequenceForm, utilities: list[Array]) -> list[Array]:
    """Returns each player's [n, Q] best-response plans for their [n, Q] utilities."""

    def respond(utilities: list[Array]) -> list[Array]:
        strategies = list(map(best_response_to, form.treeplexes, utilities))
        return form.plans(strategies, jnp.dtype(jnp.float64))

    return jax.lax.map(respond, utilities)
