"""Decisions as a network sees them."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pyspiel
from jax import Array

from ospiel_ext import errors
from ospiel_ext.aliases import Numeric
from ospiel_ext.games.units import typical_return

_RAMPS = 16  # inputs for each end of a range of sizes, which switch on one after another


class Decision(NamedTuple):
    """A batch of decisions. A *choice* is an action index, but all sized actions are one choice."""

    inputs: Numeric  # [B, F] the network's
    legal: Array  # [B, choices]
    regret_scale: Array  # [B, choices] the rough size of each choice's regrets
    actions: Numeric = None  # [B, choices] OpenSpiel's numbers, where they are not the indices
    low: Numeric = None  # [B] the least legal sized action, where those are one choice
    high: Numeric = None  # [B] the greatest

    def scales(self, num_outputs: int) -> Array:
        """Returns [B, outputs] `regret_scale`. Outputs for sizes have that of the sized choice."""
        further = num_outputs - self.regret_scale.shape[1]
        return jnp.pad(self.regret_scale, ((0, 0), (0, further)), mode="edge")


def plain_decision(
    game: pyspiel.Game, inputs: Numeric, legal: Numeric, first_sized: int | None = None
) -> Decision:
    """Returns the decisions with [B, actions] legal actions, in NumPy or in `jit`."""
    xp = legal.__array_namespace__()
    scale = typical_return(game)
    low = high = None
    if first_sized is not None:
        sizes = legal[:, first_sized:]
        low = (first_sized + xp.argmax(sizes, axis=1)).astype(xp.int32)
        high = xp.maximum(low + sizes.sum(axis=1, dtype=xp.int32) - 1, low)
        # What a size means depends on the range, so the network is shown its two ends.
        ends = xp.log1p(xp.stack([low, high], axis=1)) / math.log(legal.shape[1] + 1)
        ramps = xp.clip(ends[:, :, None] * _RAMPS - np.arange(_RAMPS), 0, 1) * 2 - 1
        ramps = ramps.reshape(len(low), 2 * _RAMPS) * sizes.any(axis=1)[:, None]
        inputs = xp.concatenate([inputs, ramps], axis=1).astype(xp.float32)
        legal = xp.concatenate([legal[:, :first_sized], sizes.any(axis=1)[:, None]], axis=1)
    return Decision(inputs, legal, xp.full(legal.shape, scale, xp.float32), None, low, high)


def check_sizes(game: pyspiel.Game, legal: np.ndarray, first_sized: int | None) -> None:
    """Raises unless the legal sized actions form an unbroken range in every row."""
    if first_sized is None:
        return
    sizes = legal[:, first_sized:]
    runs = sizes[:, 0] + (sizes[:, 1:] > sizes[:, :-1]).sum(axis=1)
    if (runs > 1).any():
        raise errors.UnsupportedGameError(
            f"The legal actions of {game} from first_sized_action() = {first_sized} on must be one "
            f"unbroken range, not {np.flatnonzero(legal[runs.argmax()]).tolist()}. Correct the "
            "game, or use deep_cfr."
        )
