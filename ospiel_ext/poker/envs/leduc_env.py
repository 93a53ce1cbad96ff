"""No-limit Leduc played inside `jit`, with any stack and without enumerating its tree."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.core import record
from ospiel_ext.poker.envs.poker_env import PokerEnvironment
from ospiel_ext.poker.envs.poker_observation import PokerObservation
from ospiel_ext.poker.games.betting import Betting
from ospiel_ext.poker.games.holdem import RANKS, SUITS
from ospiel_ext.poker.games.no_limit_leduc import NoLimitLeduc


@record
class LeducEnvironment(PokerEnvironment):
    """Hold'em's environment, whose inputs are the game's own information-state tensor.

    They equal the inputs on the host, so a network that learns here can be asked about pyspiel
    states. Suits are not relabelled, and the hand's strength is not given.
    """

    def see_cards(self, hole: Array, board: Array) -> tuple[Array, Array]:
        return jnp.hstack([hole, board]).astype(jnp.int8), jnp.zeros(len(hole), jnp.float16)

    def _inputs(self, observation: PokerObservation) -> Array:
        player = Betting(*observation.betting.T).player[:, None] == np.arange(2)
        cards = [card[:, None] == np.array(self.deck) for card in observation.cards.T]
        shares = observation.bets.astype(jnp.float32)
        bets = [shares >= 0, jnp.log2(1 + jnp.maximum(shares, 0))]
        has_folded = jnp.zeros((len(shares), 1))
        return jnp.concatenate([player, *cards, *bets, has_folded], axis=1, dtype=jnp.float32)


def leduc_environment(game: NoLimitLeduc) -> LeducEnvironment:
    """Returns the game's environment."""
    deck = tuple(RANKS.index(name[0]) * len(SUITS) + SUITS.index(name[1]) for name in game.deck)
    return LeducEnvironment(
        rules=game.rules,
        num_cards=game.num_cards,
        num_hole=game.num_hole_cards,
        deck=deck,
        sized=False,
        as_the_paper=False,
        percentiles=None,
        all_in_shares=None,
    )
