"""Goofspiel with hidden bids: players bid their cards for prizes, and see only who won each."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.jax_games.protocol import JaxGame


class Bidding(NamedTuple):
    """A state. The last round offers no choice, so its prize and bids are never filled in."""

    prizes: Any  # [rounds] each round's card, or -1
    bids: Any  # [rounds, P] cards, or -1
    num_bids: Any


@dataclasses.dataclass
class Goofspiel(JaxGame):
    """OpenSpiel's `goofspiel` with `imp_info`, in the turn-based form that OpenSpiel gives it."""

    players: int = 2
    num_cards: int = 13
    points_order: str = "random"
    returns_type: str = "win_loss"
    egocentric: bool = False

    def __post_init__(self) -> None:
        self.num_players = self.players
        self.num_actions = self.num_cards
        self.max_length = self.players * (self.num_cards - 1)
        self.all_points = self.num_cards * (self.num_cards + 1) // 2
        if self.returns_type == "total_points":
            self.min_return = 0
            self.max_return = self.all_points
            self.return_sum = None
        elif self.returns_type == "point_difference":
            self.min_return = -self.all_points / self.players
            self.max_return = self.all_points + self.min_return

    def start(self) -> Bidding:
        cards = np.arange(self.num_cards, dtype=np.int8)
        orders = {"ascending": cards, "descending": cards[::-1], "random": np.full_like(cards, -1)}
        bids = jnp.full((self.num_cards, self.players), -1, jnp.int8)
        return Bidding(orders[self.points_order], bids, jnp.int32(0))

    def player(self, state: Bidding) -> Array:
        round_, bidder = jnp.divmod(state.num_bids, self.players)
        mover = jnp.where(state.prizes[round_] < 0, self.CHANCE, bidder)
        return jnp.where(round_ == self.num_cards - 1, self.TERMINAL, mover)

    def legal(self, state: Bidding) -> Array:
        return self._unused(state.bids[:, state.num_bids % self.players])

    def chances(self, state: Bidding) -> Array:
        is_left = self._unused(state.prizes)
        return is_left / jnp.maximum(is_left.sum(), 1)

    def step(self, state: Bidding, action: Array) -> Bidding:
        round_, bidder = jnp.divmod(state.num_bids, self.players)
        is_bid = state.prizes[round_] >= 0
        is_round = jnp.arange(self.num_cards) == round_
        is_bidder = is_bid & (jnp.arange(self.players) == bidder)
        return Bidding(
            prizes=jnp.where(is_round & ~is_bid, action, state.prizes),
            bids=jnp.where(is_round[:, None] & is_bidder, action, state.bids),
            num_bids=state.num_bids + is_bid,
        )

    def returns(self, state: Bidding) -> Array:
        prizes, bids = (self._with_last_round(cards) for cards in (state.prizes, state.bids))
        points = self._points(prizes, self._winners(bids))
        if self.returns_type == "total_points":
            return points
        if self.returns_type == "point_difference":
            return points - points.mean()
        is_best = points == points.max()
        shares = jnp.where(is_best, 1 / is_best.sum(), -1 / jnp.maximum((~is_best).sum(), 1))
        return jnp.where(is_best.all(), 0, shares)

    def key(self, state: Bidding, player: Array) -> Array:
        prizes, bids, winners = self._view(state, player)
        winner = (winners * (1 + jnp.arange(self.players))).sum(axis=1)
        return jnp.concatenate([prizes, bids, winner]).astype(jnp.int8)

    def tensor(self, state: Bidding, player: Array) -> Array:
        prizes, bids, winners = self._view(state, player)
        seats = jnp.arange(self.players)
        from_player = (seats + player) % self.players
        cards = jnp.arange(self.num_cards)
        pieces = [
            seats == self.player(state),
            seats == player,
            self._points(prizes, winners)[from_player, None] == jnp.arange(self.all_points + 1),
            self._unused(bids),
            winners[:, from_player] if self.egocentric else winners,
            prizes[:, None] == cards,
            bids[:, None] == cards,
        ]
        return jnp.concatenate([piece.ravel() for piece in pieces])

    def _view(self, state: Bidding, player: Array) -> tuple[Array, Array, Array]:
        """Returns the prizes so far, and the player's bids and the winners of finished rounds."""
        rounds = jnp.arange(self.num_cards)
        num_finished = state.num_bids // self.players
        is_finished = rounds < num_finished
        return (
            jnp.where(rounds <= num_finished, state.prizes, -1),
            jnp.where(is_finished, state.bids[:, player], -1),
            self._winners(state.bids) & is_finished[:, None],
        )

    def _unused(self, cards: Array) -> Array:
        return (cards[:, None] != jnp.arange(self.num_cards)).all(axis=0)

    def _with_last_round(self, cards: Array) -> Array:
        return cards.at[-1].set(
            (self.all_points - self.num_cards - cards[:-1].sum(0)).astype(jnp.int8)
        )

    def _winners(self, bids: Array) -> Array:
        """Returns [rounds, P] who made the only highest bid."""
        is_highest = bids == bids.max(axis=1, keepdims=True)
        return is_highest & (is_highest.sum(axis=1, keepdims=True) == 1)

    def _points(self, prizes: Array, winners: Array) -> Array:
        return ((1 + prizes[:, None]) * winners).sum(axis=0)
