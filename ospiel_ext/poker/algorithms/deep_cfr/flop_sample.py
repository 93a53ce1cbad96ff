"""Samples of flops with all their holdings, and the hands before the flop."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric
from ospiel_ext.core.kernels import barrier
from ospiel_ext.poker.algorithms.deep_cfr.round_pass import Hands
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.poker.games.starting_hands import NUM_CLASSES
from ospiel_ext.poker.ranges.holdings import FlopHoldings, Holdings

_VECTOR = 8  # The number of holdings is padded to a multiple of this.
_MOST_HOLDINGS = 96  # Only a flop of one suit has more, and then this many are drawn.


class Flops(NamedTuple):
    """B flops, with G holdings on each."""

    numbers: Numeric  # [B, G] of the holdings; any at padding
    weights: Numeric  # [B, G] 1 over the chance that one is drawn; 0 at padding
    other_weights: Numeric  # [B] the same, given that another is drawn


def draw_flops(holdings: FlopHoldings, rng: np.random.Generator, shape: tuple[int, ...]) -> Flops:
    """Returns flops by systematic sampling, which covers them evenly, in random order."""
    count = math.prod(shape)
    width = min(_VECTOR * math.ceil(holdings.counts.max() / _VECTOR), _MOST_HOLDINGS)
    points = (np.arange(count) + rng.random()) / count
    flops = rng.permutation(holdings.chances.cumsum()[:-1].searchsorted(points))
    sizes = holdings.counts[flops, None]
    chosen = np.tile(np.arange(width), (count, 1))
    for i in np.flatnonzero(sizes > width):
        chosen[i] = rng.choice(sizes[i, 0], width, replace=False)
    flat = Flops(
        (holdings.starts[flops, None] + np.minimum(chosen, sizes - 1)).astype(np.int32),
        ((chosen < sizes) * np.maximum(sizes / width, 1)).astype(np.float32),
        np.maximum((sizes[:, 0] - 1) / (width - 1), 1).astype(np.float32),
    )
    return Flops(*(field.reshape(*shape, *field.shape[1:]) for field in flat))


def before_flop(game: Holdem) -> Hands:
    """Returns the 169 classes, whose showdown is the mean over all boards."""
    deals = starting_hands.matchups(game.cards)
    size = sum(game.num_board_cards)
    margins = starting_hands.margins(size, game.cards) / math.comb(len(game.deck) - 4, size)
    each = np.maximum(deals.sum(axis=0), 1)
    arrays = deals.sum(axis=0) / deals.sum(), deals / each, -margins / each
    return Hands(*(array.astype(np.float32) for array in arrays))


def on_flop(holdings: Holdings, weights: Array, other_weight: Array, num_opponents: int) -> Hands:
    """Returns the hands on one of the `Flops`."""
    holdings = holdings._replace(
        kinds=holdings.kinds.astype(jnp.int32), free=holdings.free.astype(jnp.int32)
    )
    counted = jnp.where(np.eye(len(weights), dtype=bool), 1, other_weight * (weights > 0)[:, None])
    folds = barrier(holdings.deals(jnp).T * counted / num_opponents)
    return Hands(holdings.share * weights, folds, barrier(-folds * holdings.signs(jnp)))


def class_shares(holdings: Holdings) -> Array:
    """Returns [169, G] the share of each holding's hands that is of a class."""
    classes = jnp.arange(NUM_CLASSES)[:, None]
    suited = holdings.suited
    unsuited = (classes == holdings.classes[:, 0]) * (1 - suited)
    return barrier(unsuited + (classes == holdings.classes[:, 1]) * suited)
