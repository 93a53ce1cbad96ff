"""What each hand wins against a range at a fold or a showdown, on one board, in JAX.

A hand faces the opponent's whole range, less the hands that hold its first token and those that
hold its second. A showdown lists the range three times: whole, and then under each hand's two
tokens, token by token. Each part is in order of strength, so one running sum over that list gives
the weaker and the stronger hands of every part.

    J  the opponent's K      T  terminals
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric
from ospiel_ext.core import sum_rows, take
from ospiel_ext.core.kernels import barrier
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.tree import PublicRound

_NUM_TOKENS = 64
# The sign of each of a hand's 12 places in the running sum. For the whole range and then for each
# token, they are the ends of the weaker and the no stronger hands, and the two ends of the part.
_SIGNS = np.outer([1, -1, -1], [1, 1, -1, -1]).ravel().tolist()


class Matchup(NamedTuple):
    """A player's hands against the opponent's on one board; with a further axis, on several."""

    tokens: Numeric  # [K, 2]
    twins: Numeric  # [K] the opponent's hand with the same tokens, or J if there is none
    other_tokens: Numeric  # [J, 2]
    other_sizes: Numeric  # [J, 3] as in `BoardHands`
    listed: Numeric  # [3 J] the opponent's hands in the list
    listed_sizes: Numeric  # [3 J]
    places: Numeric  # [12, K] in the running sum


def matchups(round_: PublicRound, chunk: Chunk, player: int, has_showdowns: bool) -> Matchup:
    """Returns a player's matchups on the boards of a chunk, in NumPy."""
    width, other_width = chunk.widths[player], chunk.widths[1 - player]
    own = round_.sides[player].hands[chunk.boards, :width]
    other = round_.sides[1 - player].hands[chunk.boards, :other_width]
    sizes = round_.sides[1 - player].sizes[chunk.boards, :other_width]
    twins = np.minimum(own["twin"], other_width).astype(np.int32)
    at_folds = own["tokens"], twins, other["tokens"], sizes
    if not has_showdowns:
        return Matchup(*at_folds, None, None, None)

    def parts_of(hands: np.ndarray) -> np.ndarray:
        """Returns [B, 3, hands] the three parts that each hand is in, in the high bits of a key."""
        parts = np.pad(1 + hands["tokens"].astype(np.int64), [(0, 0), (0, 0), (1, 0)])
        return parts.swapaxes(1, 2) << 32

    keys = (parts_of(other) + other["strength"][:, None]).reshape(len(other), -1)
    order = keys.argsort(axis=1, kind="stable")
    strengths = own["strength"][:, None].astype(np.int64)
    offsets = np.broadcast_arrays(strengths, strengths + 1, 0, 2**32)
    wanted = (parts_of(own)[:, :, None] + np.stack(offsets, axis=2)).reshape(len(own), 12, width)
    places = list(map(np.searchsorted, np.take_along_axis(keys, order, axis=1), wanted))
    listed_sizes = np.take_along_axis(sizes.swapaxes(1, 2).reshape(len(sizes), -1), order, axis=1)
    listed = (order % other_width).astype(np.int32)
    return Matchup(*at_folds, listed, listed_sizes, np.array(places, np.int32))


def fold_values(matchup: Matchup, reach: Array) -> Array:
    """Returns [T, K] how much of each of [T, J] ranges a hand faces."""
    sizes = matchup.other_sizes.astype(reach.dtype)
    others = jax.nn.one_hot(matchup.other_tokens, _NUM_TOKENS, dtype=reach.dtype)
    holders = others[:, 0] * sizes[:, 1:2] + others[:, 1] * sizes[:, 2:]
    by_token = jnp.matmul(reach, barrier(holders), precision="highest")
    total = jnp.matmul(reach, sizes[:, :1], precision="highest")
    blocked = by_token[:, matchup.tokens[:, 0]] + by_token[:, matchup.tokens[:, 1]]
    # The opponent's identical hand holds both tokens, so it was subtracted twice. Add it back once.
    return total - blocked + reach.at[:, matchup.twins].get(mode="fill", fill_value=0)


def showdown_values(matchup: Matchup, reach: Array) -> Array:
    """Returns [T, K] how much of each of [T, J] ranges a hand beats, less what beats it."""
    listed = take(barrier(reach.T), matchup.listed)
    listed *= matchup.listed_sizes.astype(reach.dtype)[:, None]
    sums = barrier(jnp.cumsum(barrier(jnp.pad(listed, [(1, 0), (0, 0)])), axis=0))
    by_place = zip(_SIGNS, matchup.places, strict=True)
    return barrier(sum_rows([sign * take(sums, places) for sign, places in by_place])).T
