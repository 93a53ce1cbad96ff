"""Small games in the JAX protocol, which OpenSpiel's own games are the oracle for."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp

import ospiel_ext
from ospiel_ext.extending import JaxGame


class Hand(NamedTuple):
    cards: jnp.ndarray  # -1 until dealt
    bets: jnp.ndarray  # -1 until made


@ospiel_ext.register_game(name="test_jax_kuhn")
@dataclasses.dataclass
class Kuhn(JaxGame):
    """OpenSpiel's `kuhn_poker`, with its actions, for any number of players."""

    players: int = 2
    num_actions = 2
    min_return = -2

    def __post_init__(self):
        self.num_players = self.players
        self.max_length = 2 * self.players - 1
        self.max_return = 2 * (self.players - 1)

    def start(self):
        return Hand(jnp.full(self.players, -1), jnp.full(self.max_length, -1))

    def player(self, state):
        made = (state.bets >= 0).sum()
        is_over = made == self.players + jnp.argmax(state.bets == 1)
        mover = jnp.where(is_over, self.TERMINAL, made % self.players)
        return jnp.where(state.cards[-1] < 0, self.CHANCE, mover)

    def legal(self, state):
        return jnp.ones(2, bool)

    def chances(self, state):
        is_left = (state.cards[:, None] != jnp.arange(self.players + 1)).all(axis=0)
        return is_left / is_left.sum()

    def step(self, state, action):
        dealt = (state.cards >= 0).sum()
        bets = state.bets.at[(state.bets >= 0).sum()].set(action)
        return Hand(
            state.cards.at[dealt].set(action, mode="drop"),
            jnp.where(dealt == self.players, bets, state.bets),
        )

    def returns(self, state):
        has_bet = (jnp.append(state.bets, -1) == 1).reshape(2, -1).any(axis=0)
        paid = 1 + has_bet
        winner = jnp.argmax(state.cards + 100 * has_bet)
        return paid.sum() * (jnp.arange(self.players) == winner) - paid

    def key(self, state, player):
        return jnp.append(state.cards[player], state.bets)

    def tensor(self, state, player):
        card = state.cards[player] == jnp.arange(self.players + 1)
        bets = state.bets[:, None] == jnp.arange(2)
        return jnp.concatenate([jnp.arange(self.players) == player, card, bets.ravel()])
