"""The trade between padding arrays and having more of them."""

import numpy as np

from ospiel_ext.trees.tree import Ints


def round_up(sizes: Ints, group_cost: float) -> Ints:
    """Rounds sizes up to a few shared values, at the least total of padding and `group_cost`s."""
    distinct, kind, counts = np.unique(sizes, return_inverse=True, return_counts=True)
    smaller = np.append(0, np.cumsum(counts))
    # cost[j] is the best for the j smallest sizes, whose last group begins at begin[j].
    cost = np.zeros(len(distinct) + 1)
    begin = np.zeros(len(distinct) + 1, int)
    for j in range(1, len(distinct) + 1):
        options = cost[:j] + group_cost + distinct[j - 1] * (smaller[j] - smaller[:j])
        begin[j] = options.argmin()
        cost[j] = options.min()
    rounded = distinct.copy()
    j = len(distinct)
    while j:
        rounded[begin[j] : j] = distinct[j - 1]
        j = begin[j]
    return rounded[kind]
