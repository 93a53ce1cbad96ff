"""The average that is a mixture of every iteration's networks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ospiel_ext.aliases import Params, PyTree

# From every player's parameters to their [Q] realisation plans; none in a sampled game.
Planner = Callable[[list[Params]], list[np.ndarray]]


class Average(NamedTuple):
    """The mixture so far, scaled so that the latest iteration has weight 1."""

    plans: list[np.ndarray]  # each player's [Q] weighted sum; empty if the game is not enumerated
    members: list[tuple[float, list[Params]]]  # a weight and every player's parameters, if kept

    def added(self, decay: float, plans: list[np.ndarray], params: PyTree) -> "Average":
        """Returns the average with one more iteration, whose `params` are None if not kept."""
        sums = [decay * old + new for old, new in zip(self.plans, plans, strict=True)]
        members = [(decay * weight, member) for weight, member in self.members]
        return Average(sums, members if params is None else [*members, (1.0, params)])

    def thinned(self, uniform: float, planner: Planner) -> "Average":
        """Replaces the two lightest neighbours by one of them, drawn so as to keep the mean."""
        members = list(self.members)
        i = int(np.argmin(np.convolve([weight for weight, _ in members], [1, 1], "valid")))
        pair = members[i : i + 2]
        total = pair[0][0] + pair[1][0]
        (_, kept), (weight, dropped) = pair if uniform * total < pair[0][0] else pair[::-1]
        members[i : i + 2] = [(total, kept)]
        changes = zip(self.plans, planner(kept), planner(dropped), strict=True)
        plans = [np.maximum(plan + weight * (new - old), 0) for plan, new, old in changes]
        return Average(plans, members)
