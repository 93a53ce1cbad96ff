"""Liar's dice: players bid on how many of all the hidden dice show a face, until one is called."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ospiel_ext.jax_games.protocol import JaxGame


class DiceTable(NamedTuple):
    """A state."""

    dice: Any  # [2, sides] how many of each player's dice show each face
    bids: Any  # [A] which actions have been taken
    last_bid: Any  # -1 before the first
    num_moves: Any  # those of chance included


@dataclasses.dataclass
class LiarsDice(JaxGame):
    """OpenSpiel's `liars_dice`. The highest face is wild, and the last action calls a lie."""

    numdice: int = 1
    dice_sides: int = 6
    bidding_rule: str = "reset-face"

    def __post_init__(self) -> None:
        self.all_dice = 2 * self.numdice
        self.num_actions = self.max_length = self.all_dice * self.dice_sides + 1

    def start(self) -> DiceTable:
        dice = jnp.zeros((2, self.dice_sides), jnp.int8)
        return DiceTable(dice, jnp.zeros(self.num_actions, bool), jnp.int32(-1), jnp.int32(0))

    def player(self, state: DiceTable) -> Array:
        bidder = state.num_moves % 2
        mover = jnp.where(state.num_moves < self.all_dice, self.CHANCE, bidder)
        return jnp.where(state.bids[-1], self.TERMINAL, mover)

    def legal(self, state: DiceTable) -> Array:
        actions = jnp.arange(self.num_actions)
        is_call = actions == self.num_actions - 1
        return jnp.where(is_call, state.last_bid >= 0, actions > state.last_bid)

    def chances(self, state: DiceTable) -> Array:
        return jnp.full(self.dice_sides, 1 / self.dice_sides)

    def step(self, state: DiceTable, action: Array) -> DiceTable:
        is_roll = state.num_moves < self.all_dice
        is_roller = jnp.arange(2) == state.num_moves // self.numdice
        is_bid = ~is_roll & (action < self.num_actions - 1)
        return DiceTable(
            dice=state.dice + (is_roller[:, None] & (jnp.arange(self.dice_sides) == action)),
            bids=state.bids | (~is_roll & (jnp.arange(self.num_actions) == action)),
            last_bid=jnp.where(is_bid, action, state.last_bid),
            num_moves=state.num_moves + 1,
        )

    def returns(self, state: DiceTable) -> Array:
        is_bidder = jnp.arange(2) == state.num_moves % 2
        return jnp.where(is_bidder == self.is_true(state.last_bid, state.dice.sum(axis=0)), 1, -1)

    def is_true(self, bid: Any, counts: Any) -> Any:
        """Returns whether a bid holds, given [..., sides] the counts of all the dice."""
        quantity, face = divmod(bid, self.dice_sides)
        if self.bidding_rule == "reset-quantity":
            face, quantity = divmod(bid, self.all_dice)
        faces = counts.__array_namespace__().arange(self.dice_sides)
        return (counts * ((faces == face) | (faces == self.dice_sides - 1))).sum(axis=-1) > quantity

    def key(self, state: DiceTable, player: Array) -> Array:
        return jnp.concatenate([state.dice[player], state.bids])

    def tensor(self, state: DiceTable, player: Array) -> Array:
        counts = state.dice[player]
        up_to_face = jnp.cumsum(counts)
        die = jnp.arange(self.numdice)[:, None]
        in_order = (up_to_face - counts <= die) & (die < up_to_face)
        return jnp.concatenate([jnp.arange(2) == player, in_order.ravel(), state.bids])
