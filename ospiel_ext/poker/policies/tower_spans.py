"""The towers' probabilities of many spans of actions, for all the holdings on a flop.

A span's probability is the difference of the cumulative distribution at its two edges. Decisions
with similar numbers of edges go into blocks of one shape, so few programs are compiled.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric
from ospiel_ext.core import kernels, single
from ospiel_ext.poker.networks import towers
from ospiel_ext.poker.networks.towers import Towers
from ospiel_ext.poker.ranges.spans import Spans
from ospiel_ext.trees.tree import Floats, Ints, starts

_DECISIONS = 64  # in a block
_HOLDINGS = 96  # The holdings in a block. Only a flop of one suit has more.
_LEAST_EDGES = 4


class _Block(NamedTuple):
    bets: Numeric  # [O, n, W]
    legal: Numeric  # [C, n]
    actions: Numeric  # [C, n]
    edges: Numeric  # [E, n]


def span_probabilities(
    model: Towers, bets: Floats, legal: np.ndarray, actions: Ints, spans: Spans
) -> Callable[[Floats], Floats]:
    """Returns a function from [G, W] embeddings of hands to [R, G] probabilities.

    Args:
        model: the towers.
        bets: [n, O, W] the embeddings of the spans' decisions.
        legal: [n, C]
        actions: [n, C]
        spans: what is asked.
    """
    base = model.rules.num_distinct_actions + 1
    codes = base * spans.decision + np.array([spans.lowest, spans.highest + 1])
    codes, of_spans = np.unique(codes, return_inverse=True)
    decision, above = np.divmod(codes, base)
    counts = np.bincount(decision)
    heights = 2 ** np.frexp(np.maximum(counts, _LEAST_EDGES) - 1)[1]
    first_edges = starts(counts)
    places = np.empty(len(codes), int)  # of each edge, among the blocks' results end to end
    blocks = []
    size = 0
    for height in np.unique(heights).tolist():
        alike = np.flatnonzero(heights == height)
        for part in np.split(alike, range(_DECISIONS, len(alike), _DECISIONS)):
            rows = np.resize(part, _DECISIONS)
            edges = first_edges[rows] + np.minimum(np.arange(height)[:, None], counts[rows] - 1)
            places[edges] = size + np.arange(edges.size).reshape(edges.shape)
            size += edges.size
            amounts = (above[edges] - 1).astype(np.int32)
            block = _Block(bets[rows].swapaxes(0, 1), legal[rows].T, actions[rows].T, amounts)
            with single():
                blocks.append(jax.device_put(block))
    below_spans, through_spans = places[of_spans.reshape(2, -1)]

    def on_holdings(cards: Floats) -> Floats:
        padded = np.ascontiguousarray(np.resize(cards, (_HOLDINGS, cards.shape[1])).T)
        with single():
            results = [_cumulative(model, block, padded) for block in blocks]
        totals = np.concatenate([np.asarray(x).reshape(-1, _HOLDINGS) for x in results])
        return np.maximum(totals[through_spans] - totals[below_spans], 0)[:, : len(cards)]

    return lambda cards: np.hstack(
        [on_holdings(cards[i : i + _HOLDINGS]) for i in range(0, len(cards), _HOLDINGS)]
    )


@kernels.kernel
def _cumulative(model: Towers, block: _Block, cards: Array) -> Array:
    regrets = kernels.barrier(towers.regrets(block.bets, cards))
    return model.cumulative(regrets, block.legal, block.actions, block.edges)
