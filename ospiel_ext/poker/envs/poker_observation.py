"""What a network reads in hold'em. Saved networks depend on every number here."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Namespace, Numeric
from ospiel_ext.core import stored_as, take, where_all
from ospiel_ext.poker.envs import rank_percentiles
from ospiel_ext.poker.envs.rank_percentiles import RankTable
from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games import hand_ranking, starting_hands
from ospiel_ext.poker.games.hand_ranking import NUM_RANKS, NUM_SUITS
from ospiel_ext.poker.games.starting_hands import NUM_CLASSES

# Strength is read through ramps between these percentiles, which crowd where pots are big.
_KNOTS = np.array([0, 0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.86, 0.91, 0.95, 0.98, 1], np.float32)
STRENGTH_SIZE = len(_KNOTS) - 1
NUM_CHIP_INPUTS = 6  # the last of the inputs
CARD_GROUP_SIZE = NUM_RANKS + NUM_SUITS + NUM_RANKS * NUM_SUITS


@stored_as("cards", "strength", "bets", "betting")
class PokerObservation(NamedTuple):
    """What the player to move knows."""

    cards: Array  # [B, C] own, then the board or -1; suits relabelled
    strength: Array  # [B] float16, the share of hands that are worse; 0 if it is not given
    bets: Array  # [B, most decisions] float16 shares of the pot; -1 if it has not come
    betting: Array  # [B, 8] the fields of `Betting`


class Percentiles(NamedTuple):
    """The share of hands that are worse."""

    preflop: Numeric  # [169] by all-in results against a random hand, if those are known
    flop: Numeric  # [3 * 13**5] by `flop_cell`, if the last round is on a flop of the full deck
    by_ranks: Mapping[int, RankTable] | None = None  # for boards of any other size


@functools.cache
def percentiles(board_size: int, with_flop: bool) -> Percentiles:
    """Returns the tables, in NumPy."""
    classes = starting_hands.hand_classes(starting_hands.hands())
    results = starting_hands.margins(board_size).sum(axis=1) / starting_hands.matchups().sum(axis=1)
    preflop = np.zeros(NUM_CLASSES, np.float16)
    preflop[classes] = _ranked(results[classes])
    if not with_flop:
        return Percentiles(preflop, None)
    # Suits matter to a five-card hand only on a flop of one suit.
    flop = np.zeros(3 * NUM_RANKS**5, np.float16)
    for ranks in itertools.combinations_with_replacement(range(NUM_RANKS), 3):
        for suits in [(0, 1, 2), (0, 0, 0)][: 1 + (len(set(ranks)) == 3)]:
            board = np.array(ranks) * NUM_SUITS + suits
            holes = starting_hands.hands()[~np.isin(starting_hands.hands(), board).any(axis=1)]
            cards = np.hstack([holes, np.tile(board, (len(holes), 1))])
            flop[flop_cell(cards, np)] = _ranked(hand_ranking.strength(cards))
    return Percentiles(preflop, flop)


def strength(tables: Percentiles, cards: Array, num_hole: int = 2) -> Array:
    """Returns [B] the percentile of `PokerObservation.cards`; 0 where there is no table."""
    hole = cards[:, :num_hole]
    board = jnp.maximum(cards[:, num_hole:], 0)
    known = {
        size: rank_percentiles.percentile(table, hole, board[:, :size])
        for size, table in (tables.by_ranks or {}).items()
    }
    if tables.preflop is not None:
        known[0] = take(tables.preflop, starting_hands.hand_classes(hole, jnp))
    if tables.flop is not None:
        known[3] = take(tables.flop, flop_cell(jnp.maximum(cards, 0), jnp))
    shown = sum(card >= 0 for card in cards.T[num_hole:])
    each = (
        jnp.where(shown == size, percentile, 0).astype(jnp.float16)
        for size, percentile in known.items()
    )
    return sum(each, jnp.zeros(len(cards), jnp.float16))


def relabelled(cards: Array, groups: Sequence[int] = (2, 3)) -> Array:
    """Renames the suits of [B, C] cards, so that equivalent hands get the same groups of cards."""
    keys: list[Numeric] = [0] * NUM_SUITS
    for number, group in enumerate(_split(cards, groups)):
        # Only the order of the keys matters, so ranking them frees bits for this group.
        if number > 1:
            keys = [sum(jnp.int32(other < key) for other in keys) for key in keys]
        keys = [
            (key << NUM_RANKS)
            + sum(jnp.where((x >= 0) & (x & 3 == suit), 1 << (x >> 2), 0) for x in group.T)
            for suit, key in enumerate(keys)
        ]
    keys = [key * NUM_SUITS + suit for suit, key in enumerate(keys)]
    indices: list[Numeric] = [sum(jnp.int32(other > key) for other in keys) for key in keys]
    suits = sum(jnp.where(cards & 3 == suit, new[:, None], 0) for suit, new in enumerate(indices))
    return jnp.where(cards < 0, -1, cards & ~3 | suits)


def start(rules: bets.Rules, count: int) -> tuple[bets.Betting, Array]:
    """Returns a batch of copies of the betting, and of its `bets`, at the first decision."""
    betting = bets.Betting(*(jnp.full(count, x, jnp.int32) for x in rules.start()))
    return betting, jnp.full((count, rules.num_rounds * rules.num_bet_inputs), -1, jnp.float32)


def after(
    rules: bets.Rules, before: bets.Betting, shares: Array, actions: Array
) -> tuple[bets.Betting, Array]:
    """Returns the betting and its `bets` after [B] actions. A negative action changes nothing."""
    share = bets.pot_share(before, rules.commitment(before, actions, jnp), jnp)
    turn = before.round * rules.num_bet_inputs + before.num_actions
    here = jnp.where(actions < 0, -1, turn)[:, None] == jnp.arange(shares.shape[1])
    betting = where_all(actions < 0, before, rules.apply(before, actions, jnp))
    return betting, jnp.where(here, share.astype(jnp.float32)[:, None], shares)


def inputs(
    rules: bets.Rules, groups: Sequence[int], observation: PokerObservation, betting: bets.Betting
) -> Array:
    """Returns the network's [B, F] inputs.

    They are the counts of each rank, suit and card in the hand, and in each deal to the board; the
    strength; for each turn in the betting whether an action came, and then its size; and the chips
    that are in.
    """
    shares = observation.bets.astype(jnp.float32)
    high = bets.highest(betting, jnp)
    low = jnp.minimum(betting.spent0, betting.spent1)
    chips = [
        2 * jnp.log(jnp.maximum(high, 1) / rules.stack) / np.log(rules.stack + 1) + 1,
        2 * high / rules.stack,
        2 * low / rules.stack,
        2 * (high - low) / jnp.maximum(high, 1),
        high == rules.stack,
        betting.round,
    ]
    pieces = [shares >= 0, jnp.log1p(jnp.maximum(shares, 0)), jnp.stack(chips, axis=1)]
    seen = card_inputs(observation.cards, observation.strength, groups)
    return jnp.concatenate([*seen, *pieces], axis=1, dtype=jnp.float32)


def card_inputs(cards: Array, strength: Array, groups: Sequence[int]) -> list[Array]:
    """Returns the first pieces of `inputs`, which the betting does not change."""
    cards = cards.astype(jnp.int32)
    percentile = strength.astype(jnp.float32)[:, None]
    ramps = 2 * jnp.clip((percentile - _KNOTS[:-1]) / np.diff(_KNOTS), 0, 1) - 1
    return [*map(_summary if is_compact(groups) else _counts, _split(cards, groups)), ramps]


def is_compact(groups: Sequence[int]) -> bool:
    """Returns whether to use compact inputs.

    With many groups of cards, an input for each card would be too slow.
    """
    return len(groups) > 2


def paper_inputs(
    rules: bets.Rules, deck: Sequence[int], rounds: Sequence[int], observation: PokerObservation
) -> Array:
    """Returns the NFSP paper's inputs, as `encodings` has them, given each round's cards."""
    count = len(observation.cards)
    most = rules.max_round_length - 2
    cards = [
        sum((card[:, None] == np.array(deck) for card in of_round.T), jnp.zeros((count, len(deck))))
        for of_round in _split(observation.cards, rounds)
    ]
    # With a limit, the turn of an action after so many raises depends only on an opening check.
    shares = observation.bets.reshape(count, rules.num_rounds, -1)
    turns = np.arange(most + 1)
    moves = []
    is_late = (shares[..., :1] == 0).astype(jnp.int32)
    later = jnp.where(is_late, shares[..., 1:], shares[..., :-1])
    for player in (0, 1):
        opens = (np.array(rules.first_players) == player)[:, None]
        is_own = ((turns + is_late) % 2 == 0) == opens
        calls = is_own & (later == 0) | (is_late > 0) & opens & (turns == 0)
        moves.append(jnp.stack([calls, is_own & (later > 0)], axis=-1).reshape(count, -1))
    return jnp.concatenate([*cards, *moves], axis=1, dtype=jnp.float32)


def _split(cards: Array, sizes: Sequence[int]) -> list[Array]:
    return jnp.split(cards, np.cumsum(sizes[:-1], dtype=int), axis=1)


def _counts(cards: Array) -> Array:
    """[B, 69] the sum of the one-hot ranks, suits and numbers of [B, n] cards; -1 is no card."""
    indices = np.arange(CARD_GROUP_SIZE)
    is_rank = indices < NUM_RANKS
    is_suit = indices < NUM_RANKS + NUM_SUITS
    # Each input asks whether some bits of the card have some value.
    mask = np.where(is_rank, ~3, np.where(is_suit, 64 | 3, -1)).astype(np.int32)
    value = np.where(is_rank, indices * 4, indices - NUM_RANKS - NUM_SUITS * ~is_suit)
    return sum((card[:, None] & mask == value).astype(jnp.float32) for card in cards.T)  # type: ignore[return-value]


def _summary(cards: Array) -> Array:
    """[B, 21] as `_counts`, with each suit's top rank in place of the cards.

    That loses nothing of up to three cards.
    """
    suits = np.arange(NUM_SUITS, dtype=np.int32)
    tops = (jnp.where(x[:, None] & (64 | 3) == suits, 1 + (x[:, None] >> 2), 0) for x in cards.T)
    highest = functools.reduce(jnp.maximum, tops) / NUM_RANKS
    return jnp.hstack([_counts(cards)[:, : NUM_RANKS + NUM_SUITS], highest])


def flop_cell(cards: Numeric, xp: Namespace) -> Numeric:
    """Returns a [B] index into the table of strengths, for [B, 5] cards with hole cards first."""
    a, b, c, d, e = (cards >> 2).T
    suits = (cards & 3).T
    one_suit = (suits[2] == suits[3]) & (suits[3] == suits[4])
    cell = one_suit * (1 + ((suits[0] == suits[2]) & (suits[1] == suits[2])).astype(xp.int32))
    low = xp.minimum(c, xp.minimum(d, e))
    high = xp.maximum(c, xp.maximum(d, e))
    for rank in (low, c + d + e - low - high, high, xp.minimum(a, b), xp.maximum(a, b)):
        cell = cell * NUM_RANKS + rank
    return cell


def _ranked(values: np.ndarray) -> np.ndarray:
    """Returns each value's percentile: the share of values below it, with ties counting half."""
    order = np.sort(values)
    return (order.searchsorted(values) + order.searchsorted(values, "right")) / (2 * len(values))
