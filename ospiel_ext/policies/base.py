"""What all of our policies share."""

from collections.abc import Sequence
from typing import Any, Self

import jax
import numpy as np
import pyspiel
from open_spiel.python import policy

from ospiel_ext import errors
from ospiel_ext.aliases import Numeric
from ospiel_ext.game_files.pickling import PickledGame


class JointPolicy(policy.Policy):
    """An OpenSpiel policy for all players, which pickles and copies exactly."""

    def __init__(self, game: pyspiel.Game) -> None:
        super().__init__(game, list(range(game.num_players())))

    def to_tabular(self, states: Any = None, *, allow_loss: bool = False) -> policy.TabularPolicy:
        """Returns OpenSpiel's table, which has one row for each information-state string.

        Args:
            states: as for OpenSpiel's method.
            allow_loss: whether to convert even where the strings forget something that this policy
                plays by. One of the rows that share a string is then kept.
        """
        if self._tells_more_than_strings() and not allow_loss:
            raise errors.UnsupportedGameError(
                f"The information-state strings of {self.game} forget part of the past, so a "
                "TabularPolicy would merge states that this policy plays differently, and be more "
                "exploitable. Use the policy as it is, or call to_tabular(allow_loss=True)."
            )
        return super().to_tabular(states)

    def _tells_more_than_strings(self) -> bool:
        """Returns whether it can play two states with one information-state string differently."""
        return False

    def __reduce__(self) -> tuple[Any, ...]:
        # As NumPy arrays, since JAX unpickles float64 as float32.
        return type(self), (PickledGame(self.game), *jax.device_get(self._arguments()))

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        other.__dict__ = dict(vars(self))
        return other

    def _arguments(self) -> tuple[Any, ...]:
        """Returns what the constructor takes after the game."""
        return ()


def distribution(actions: Sequence[int], probabilities: Numeric) -> dict[int, float]:
    """Returns probabilities by action. `pyspiel.sample_action` refuses float32's rounding."""
    row = np.asarray(probabilities, np.float64)
    total = row.sum()
    return dict(
        zip(actions, (row / total if abs(total - 1) > 1e-12 else row).tolist(), strict=True)
    )
