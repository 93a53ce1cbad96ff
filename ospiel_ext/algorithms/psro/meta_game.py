"""The matrix game between two populations of policies."""

import numpy as np
import pyspiel
from scipy import optimize

from ospiel_ext import errors
from ospiel_ext.trees.tree import Floats

_LEAST_WEIGHT = 1e-9  # A linear program's rounding must not add members to a mixture.


def check_is_duel(game: pyspiel.Game) -> None:
    """Raises unless the game between two populations is one that a linear program solves."""
    if game.num_players() != 2 or game.utility_sum() is None:
        raise errors.UnsupportedGameError(
            f"psro needs a constant-sum game of two players, and {game} is not one. Use nfsp, "
            "deep_mmd or a full-width rule."
        )


def equilibrium(payoffs: Floats) -> list[Floats]:
    """Returns each player's weights at an equilibrium, given [m, n] player 0's payoffs."""
    num_rows, num_columns = payoffs.shape
    # Player 0 maximises a value that no column beats. The duals are player 1's strategy.
    result = optimize.linprog(
        c=np.append(np.zeros(num_rows), -1),
        A_ub=np.hstack([-payoffs.T, np.ones((num_columns, 1))]),
        b_ub=np.zeros(num_columns),
        A_eq=[np.append(np.ones(num_rows), 0)],
        b_eq=[1],
        bounds=[(0, None)] * num_rows + [(None, None)],
    )
    kept = [x * (x > _LEAST_WEIGHT) for x in (result.x[:-1], -result.ineqlin.marginals)]
    return [weights / weights.sum() for weights in kept]
