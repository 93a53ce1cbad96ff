"""What the two towers read in hold'em. Saved networks depend on every number here.

The inputs come from the rules alone: none is taken from a solution.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Namespace, Numeric
from ospiel_ext.core import workers
from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.hand_ranking import NUM_RANKS
from ospiel_ext.poker.games.starting_hands import NUM_CLASSES
from ospiel_ext.poker.ranges.holdings import FlopHoldings, flop_holdings
from ospiel_ext.poker.ranges.spots import FLOP_SIZE
from ospiel_ext.trees.tree import Floats, Ints

# A number is read through ramps between knots. These crowd where pots are big.
_EQUITY_KNOTS = (
    np.array([0, 10, 20, 30, 40, 50, 60, 68, 75, 81, 86, 90, 93, 95.5, 97.5, 99, 100]) / 100
)
_COARSE_KNOTS = np.array([0, 0.2, 0.4, 0.6, 0.8, 0.9, 1])
_EVEN_KNOTS = np.linspace(0, 1, 7)
_LOG_SHARE_KNOTS = np.log([0.15, 0.5, 1, 2.5, 8])
# Strong hands are those above each of these stretches of percentiles.
_STRONG_KNOTS = np.array([0.2, 0.4, 0.6, 0.75, 0.85, 0.92, 0.97, 0.995])
# Besides all hands, three ranges of about the best 55%, 20% and 6%: a percentile and a slope.
_RANGES = np.array([[0.45, 0.8, 0.94], [12, 25, 60]])
_FLOPS_AT_ONCE = 16


@functools.cache
def class_inputs(deck: tuple[int, ...], board_size: int) -> Floats:
    """Returns [169, F] each class's inputs before the flop: its percentile, ranks and identity."""
    row, column = np.divmod(np.arange(NUM_CLASSES), NUM_RANKS)
    pieces = [
        _ramps(_percentiles(deck, board_size), _EQUITY_KNOTS),
        _steps(np.maximum(row, column)),
        _steps(np.minimum(row, column)),
        np.sign(row - column)[:, None],
        2 * np.eye(NUM_CLASSES),
    ]
    return np.hstack(pieces).astype(np.float32)


@functools.cache
def holding_inputs(deck: tuple[int, ...]) -> Floats:
    """Returns [holdings, F] in float16: equities, blockers, ranks, and the flop's texture."""
    holdings = flop_holdings(deck)
    percentiles = _percentiles(deck, FLOP_SIZE)[:, None]
    ranges = 1 / (1 + np.exp((_RANGES[0] - percentiles) * _RANGES[1]))
    ranges = np.hstack([np.ones_like(percentiles), ranges]).astype(np.float32)
    runs = np.split(np.arange(len(holdings.counts)), np.flatnonzero(np.diff(holdings.counts)) + 1)
    parts = [
        run[i : i + _FLOPS_AT_ONCE] for run in runs for i in range(0, len(run), _FLOPS_AT_ONCE)
    ]
    return np.vstack(
        list(workers.in_parallel(functools.partial(_on_flops, holdings, ranges), parts))
    )


def num_holding_inputs(deck: tuple[int, ...]) -> int:
    """Returns the F of `holding_inputs`, from one flop."""
    ranges = np.ones((NUM_CLASSES, 4), np.float32)
    return _on_flops(flop_holdings(deck), ranges, np.arange(1)).shape[1]


def decision_inputs(rules: bets.Rules, betting: bets.Betting, shares: Array) -> Array:
    """Returns [n, F] inputs, given the [n, turns] bets as shares of the pot.

    A turn that has not come is -1.
    """
    high = bets.highest(betting, jnp)
    low = jnp.minimum(betting.spent0, betting.spent1)
    chips = [_depth(rules, high), _depth(rules, low), (high - low) / jnp.maximum(high, 1)]
    pieces = [
        shares >= 0,
        shares > 0,
        jnp.log(jnp.where(shares > 0, shares, 1)) / 2,
        jnp.stack([2 * betting.player - 1, high == rules.stack, high == low], axis=1),
        *(_ramps(amount, _EVEN_KNOTS, jnp) for amount in chips),
    ]
    return jnp.concatenate(pieces, axis=1, dtype=jnp.float32)


def choice_inputs(rules: bets.Rules, betting: bets.Betting, totals: Array) -> Array:
    """Returns [C, n, F] inputs that sum to 1, given [C, n] the player's total after each choice.

    A fold, a call and an all-in each have an input. Any other raise shares those of the two nearest
    of a few shares of the pot.
    """
    share = bets.pot_share(betting, totals, jnp)
    raises = share > 0
    all_in = (share > 0) & (totals == rules.stack)
    passed = (_ramps(jnp.log(jnp.where(raises, share, 1)), _LOG_SHARE_KNOTS, jnp) + 1) / 2
    sizes = -jnp.diff(passed, prepend=1, append=0) * (raises & ~all_in)[..., None]
    kinds = jnp.stack([totals == 0, (totals > 0) & ~raises, all_in], axis=-1)
    return jnp.concatenate([kinds, sizes], axis=-1, dtype=jnp.float32)


def _on_flops(holdings: FlopHoldings, ranges: Floats, flops: Ints) -> Floats:
    """The inputs on [B] flops with equally many holdings, given [169, 4] the ranges."""
    on_flop = holdings.at(holdings.starts[flops, None] + np.arange(holdings.counts[flops[0]]))
    deals = on_flop.deals().astype(np.float32)
    signs = on_flop.signs().astype(np.float32)
    reach = on_flop.inherit(ranges)
    share = on_flop.share[:, None]
    faced = deals @ reach + 1e-9
    equity = np.clip(0.5 + 0.5 * (deals * signs) @ reach / faced, 0, 1)
    strong = 0.5 + 0.5 * _ramps(
        0.5 + 0.5 * (signs @ on_flop.share[..., None])[..., 0], _STRONG_KNOTS
    )
    blockers = []
    texture = []
    for i in (0, 2):  # How much more of the range is strong, given the holding.
        part = deals @ (reach[..., i, None] * strong) / faced[..., i, None]
        blockers.append(np.clip(8 * (part / (share @ part + 1e-4) - 1), -4, 4))
    for i in (2, 3):  # How much more of the range is strong than of all hands.
        part = share @ (reach[..., i, None] * strong) / (share @ reach[..., i, None])
        texture.append(np.log((part + 1e-4) / (share @ strong + 1e-4))[..., 2:])

    ranks = np.sort(on_flop.kinds % NUM_RANKS)
    in_suit = on_flop.kinds >= NUM_RANKS
    board = holdings.ranks[flops, None]
    gaps = (ranks[..., None] - board[..., None, :]).reshape(*ranks.shape[:2], -1)
    pieces = [
        _ramps(equity[..., 0], _EQUITY_KNOTS),
        _ramps(equity[..., 2], _COARSE_KNOTS),
        4 * equity - 2,
        -np.log(1.002 - equity) / 2 - 1,
        *blockers,
        _steps(ranks[..., 0]),
        _steps(ranks[..., 1]),
        ranks / 4 - 1.5,
        ranks[..., :1] == ranks[..., 1:],
        in_suit,
        in_suit[..., 1:] * (on_flop.kinds[..., 1:] % NUM_RANKS) / 6,
        gaps == 0,
        gaps > 0,
        _steps(board)[..., 1::2].reshape(len(flops), 1, -1),
        board / 4 - 1.5,
        np.diff(board) == 0,
        board[..., 2:] - board[..., :1] < 5,
        holdings.one_suit[flops, None, None],
        *texture,
    ]
    pieces = [np.broadcast_to(x, (*ranks.shape[:2], x.shape[-1])) for x in pieces]
    return (
        np.concatenate(pieces, axis=-1, dtype=np.float32)
        .reshape(on_flop.share.size, -1)
        .astype(np.float16)
    )


def _percentiles(deck: tuple[int, ...], board_size: int) -> Floats:
    """Returns [169] each class's percentile, by its all-in equity against a random hand."""
    deals = starting_hands.matchups(deck).sum(axis=1)
    results = starting_hands.margins(board_size, deck).sum(axis=1) / np.maximum(deals, 1)
    return 0.5 + 0.5 * np.sign(results[:, None] - results) @ deals / deals.sum()


def _depth(rules: bets.Rules, chips: Array) -> Array:
    """The share of the stack, on a logarithmic scale."""
    return jnp.log(jnp.maximum(chips, 1)) / np.log(max(rules.stack, 2), dtype=np.float32)


def _ramps(values: Numeric, knots: Floats, xp: Namespace = np) -> Numeric:
    knots = knots.astype(np.float32)
    return 2 * xp.clip((values[..., None] - knots[:-1]) / np.diff(knots), 0, 1) - 1


def _steps(ranks: Ints) -> Floats:
    return (ranks[..., None] > np.arange(NUM_RANKS - 1)) - np.float32(0.5)
