"""Deep CFR's network for hold'em, which reads the cards and the bets in separate layers."""

from typing import Any

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

from ospiel_ext import errors
from ospiel_ext.aliases import Params, PyTree
from ospiel_ext.networks.model import Model
from ospiel_ext.networks.modules import MLP, affine, leaky_relu, relu
from ospiel_ext.poker.envs.poker_observation import CARD_GROUP_SIZE, STRENGTH_SIZE
from ospiel_ext.poker.networks.bets_lstm import BetsLSTM


class CardBackbone(nn.Module):
    """Deep CFR's network for hold'em (Brown et al.), on the inputs of `poker_observation`.

    A group of cards is the sum of an embedding of each one's rank, suit and number. The cards get
    `num_layers` layers, the bets one fewer, and both together `num_layers` with skip connections.
    """

    width: int
    num_layers: int
    num_groups: int  # of cards: the hand, and any flop
    leak: float

    has_plain_weights = True

    def setup(self) -> None:
        # The attributes' names are the keys of the parameters in files.
        for i in range(self.num_groups):
            setattr(self, f"embedding{i}", nn.Dense(self.width, use_bias=False))
        self.cards = MLP(self.width, self.num_layers, self.leak)
        self.bets = MLP(self.width, max(1, self.num_layers - 1), self.leak)
        for i in range(self.num_layers):
            setattr(self, f"trunk{i}", nn.Dense(self.width))
        self.norm = nn.LayerNorm(use_bias=False, use_scale=False)

    def __call__(self, inputs: Array) -> Array:
        cards, bets = jnp.split(
            inputs, [CARD_GROUP_SIZE * self.num_groups + STRENGTH_SIZE], axis=-1
        )
        return self.trunk(
            self.trunk0(jnp.concatenate([self._cards(cards), self.bets(bets)], axis=-1))
        )

    def terms(self, cards: Array, bets: Array) -> tuple[Array, Array]:
        """Returns a row for each of [K, F] cards and [n, F] bets; `trunk` takes the sum of two."""
        cards = self._cards(cards)
        bets = self.bets(bets)
        bias = self.trunk0(jnp.zeros(2 * self.width))
        of_cards = self.trunk0(jnp.hstack([cards, jnp.zeros_like(cards)]))
        return of_cards - bias, self.trunk0(jnp.hstack([jnp.zeros_like(bets), bets]))

    def trunk(self, joined: Array) -> Array:
        """Returns the features, given the first layer that sees both cards and bets."""
        both = relu(joined, self.leak)
        for i in range(1, self.num_layers):
            both = leaky_relu(getattr(self, f"trunk{i}")(both) + both, self.leak)
        return self.norm(both)

    def _cards(self, inputs: Array) -> Array:
        ends = [CARD_GROUP_SIZE * (i + 1) for i in range(self.num_groups)]
        *groups, strength = jnp.split(inputs, ends, axis=-1)
        embedded = [getattr(self, f"embedding{i}")(group) for i, group in enumerate(groups)]
        return self.cards(jnp.concatenate([*embedded, strength], axis=-1))


def card_backbone(width: int, num_layers: int, leak: float, env: Any) -> CardBackbone:
    """Returns the network that is named "cards", or raises if the inputs do not suit it."""
    if not getattr(env, "card_groups", 0):
        raise errors.InvalidArgumentError(
            "network=cards is for hold'em with at most one deal to the board before its last "
            "round, and with encoding=game. Use mlp."
        )
    return CardBackbone(width, num_layers, env.card_groups, leak)


def separate_terms(model: Model, params: Params, cards: Array, bets: Array) -> tuple[Array, Array]:
    """Does any of a network's work that needs only [K, F] cards, or only [n, F] bets."""
    body = model.network.body
    if not isinstance(body, CardBackbone | BetsLSTM):
        return cards, bets
    terms: PyTree = body.apply({"params": params["params"]["body"]}, cards, bets, method=body.terms)
    return terms


def outputs_of_terms(model: Model, params: Params, cards: Array, bets: Array) -> Array:
    """Returns [K, outputs], given the `separate_terms` of all the cards and of one line of bets."""
    body = model.network.body
    if not isinstance(body, CardBackbone | BetsLSTM):
        return model.outputs(params, jnp.hstack([cards, jnp.tile(bets, (len(cards), 1))]))
    layers = params["params"]
    features: PyTree = body.apply({"params": layers["body"]}, cards + bets, method=body.trunk)
    return affine(layers["head"], features)
