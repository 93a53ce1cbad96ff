"""A policy that has rows for some information states, and plays uniformly at the others."""

from typing import Any

import numpy as np
import pyspiel

from ospiel_ext.game_files.records import header_of
from ospiel_ext.games.forms import forms_of
from ospiel_ext.jax_games import stepping
from ospiel_ext.jax_games.batches import JaxDecisions
from ospiel_ext.jax_games.checked import CheckedRules
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.tree import Floats, Ints


class SparsePolicy(JointPolicy):
    """Looks a decision up by its key.

    Attributes:
        keys: [n, 1 + K] each row's player and key.
        table: [n, A] weights, in proportion to which the legal actions are played.
    """

    def __init__(self, game: pyspiel.Game, keys: Ints, table: Floats) -> None:
        super().__init__(game)
        order = _as_bytes(keys).argsort()
        self.keys = keys[order]
        self.table = table[order]

    def probabilities(self, batch: JaxDecisions, player: int) -> np.ndarray:
        rules = rules_of(self.game)
        legal = stepping.legal_actions(rules, batch.states)
        weights = np.zeros(legal.shape)
        if len(self.keys):
            keys = np.insert(stepping.keys(rules, batch.states, player), 0, player, axis=1)
            rows = _as_bytes(self.keys).searchsorted(_as_bytes(keys)).clip(max=len(self.keys) - 1)
            weights += self.table[rows] * legal * (self.keys[rows] == keys).all(axis=1)[:, None]
        weights = np.where(weights.any(axis=1, keepdims=True), weights, legal)
        return weights / weights.sum(axis=1, keepdims=True)

    def _archive(self) -> Archive:
        header = {**header_of(self.game), "representation": "sparse"}
        return Archive(header, {"keys": self.keys, "weights": self.table})

    def _arguments(self) -> tuple[Any, ...]:
        return self.keys, self.table


def read_sparse(saved: Archive, game: pyspiel.Game) -> SparsePolicy:
    """Returns the policy in a file whose representation is "sparse"."""
    keys = keys_in(saved, rules_of(game))
    table = saved.array("weights", "f", (len(keys), game.num_distinct_actions()))
    if (table < 0).any():
        raise ValueError("it has negative weights")
    return SparsePolicy(game, keys, table)


def keys_in(saved: Archive, rules: CheckedRules) -> Ints:
    """Returns the [n, 1 + K] keys in a policy file or a checkpoint."""
    like = rules.shapes.key
    return saved.array("keys", "iu", (len(saved.arrays["keys"]), 1 + like.size)).astype(like.dtype)


def rules_of(game: pyspiel.Game) -> CheckedRules:
    """Returns the JAX rules of a game that has them."""
    forms: Any = forms_of(game)
    return forms.rules


def _as_bytes(keys: Ints) -> np.ndarray:
    """Returns [n] each key as one value that NumPy can sort."""
    return np.ascontiguousarray(keys).view(f"S{keys.shape[1] * keys.itemsize}")[:, 0]
