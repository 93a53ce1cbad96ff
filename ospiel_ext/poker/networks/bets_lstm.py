"""DNCFR's recurrent network for poker: an LSTM with attention that has one cell for each action."""

import functools
import math
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext import errors
from ospiel_ext.aliases import Params, PyTree
from ospiel_ext.envs.host_env import HostEnvironment
from ospiel_ext.networks.modules import MLP, DenseWeights, attention_lstm_step, relu
from ospiel_ext.poker.envs.leduc_env import LeducEnvironment
from ospiel_ext.poker.envs.poker_env import PokerEnvironment
from ospiel_ext.poker.envs.poker_observation import NUM_CHIP_INPUTS
from ospiel_ext.poker.games.betting import Rules
from ospiel_ext.poker.games.no_limit_leduc import NoLimitLeduc

_ACTIONS_PER_ROUND = 3  # The LSTM reads the latest actions: at most this many times the rounds.
_UNITS_PER_CELL = 4  # The dense layers are this many times as wide as the LSTM.
_LEAK = 0.1


class BetsLSTM(nn.Module):
    """The LSTM reads the betting, and dense layers join its result to the cards.

    The inputs are the cards; then for each slot of the betting whether an action came; then the
    logarithm of 1 plus each action's share of the pot; and then some further inputs.
    """

    width: int
    rules: Rules
    num_further: int  # the inputs after those of the actions
    log_base: float  # of the shares' logarithms

    has_plain_weights = True

    def setup(self) -> None:
        # The attributes' names are the keys of the parameters in files.
        size = -(-self.width // _UNITS_PER_CELL)
        self.gates = DenseWeights((6 + size, 4 * size))
        self.attention = DenseWeights((size, 1))
        self.of_cards = nn.Dense(self.width, use_bias=False)
        self.of_bets = nn.Dense(self.width)
        self.joint = MLP(self.width, 2, _LEAK)

    def __call__(self, inputs: Array) -> Array:
        num_bets = 2 * self.rules.num_rounds * self.rules.num_bet_inputs + self.num_further
        of_cards, of_bets = self.terms(inputs[:, :-num_bets], inputs[:, -num_bets:])
        return self.trunk(of_cards + of_bets)

    def terms(self, cards: Array, bets: Array) -> tuple[Array, Array]:
        """Returns a row for each of [K, F] cards and [n, F] bets; `trunk` takes the sum of two."""
        came, actions = self._latest_actions(bets)
        _, hidden, attended = _read(self.gates(), self.attention(), came, actions)
        read = jnp.concatenate([hidden, attended, actions[-1] * came[-1]]).T
        return self.of_cards(cards), self.of_bets(jnp.hstack([read, bets[:, -self.num_further :]]))

    def trunk(self, joined: Array) -> Array:
        """Returns the features, given the first layer that sees both cards and bets."""
        return self.joint(relu(joined, _LEAK))

    @nn.nowrap
    def _latest_actions(self, bets: Array) -> tuple[Array, Array]:
        """Returns [L, B] whether each of the latest actions came, and [L, 6, B] their features.

        The last of the L is the latest action, so a shorter betting starts later.
        """
        rules = self.rules
        length = rules.num_bet_inputs
        slots = rules.num_rounds * length
        sizes = bets[:, slots : 2 * slots] * math.log(self.log_base)
        # A raise by a share s of the pot multiplies the total to call by 1 + 2s.
        growth = jnp.log(2 * jnp.exp(sizes) - 1) @ np.triu(np.ones((slots, slots), np.float32))
        in_rounds = np.arange(slots) < length * np.arange(1, rules.num_rounds + 1)[:, None]
        ends = (np.float32(in_rounds) @ bets[:, :slots].T).astype(jnp.int32)  # [rounds, B]
        count = min(slots, _ACTIONS_PER_ROUND * rules.num_rounds)
        number = ends[-1] + np.arange(-count, 0, dtype=np.int32)[:, None]
        round_ = jnp.zeros_like(number)
        turn = jnp.maximum(number, 0)
        for end in ends[:-1]:
            round_ += number >= end
            turn = jnp.where(number >= end, number - end, turn)
        cells = round_ * length + turn + slots * np.arange(len(bets), dtype=np.int32)
        size, log_total = (jnp.take(x, cells, mode="clip") for x in (sizes, growth))
        depth = max(rules.stack / max(*rules.blinds, 1), 2)
        features = [
            size / math.log(2),
            size > 0,
            2 * log_total / math.log(depth) - 1,
            2 * jnp.exp(log_total) / depth - 1,
            2 * (turn & 1) - 1,
            2 * round_.astype(jnp.float32) / max(rules.num_rounds - 1, 1) - 1,
        ]
        stacked = jnp.concatenate([x[:, None] for x in features], axis=1, dtype=jnp.float32)
        return (number >= 0).astype(jnp.float32), stacked


def bets_lstm(width: int, env: Any) -> BetsLSTM:
    """Returns the network that is named "bets_lstm", or raises if the inputs do not suit it."""
    if isinstance(env, LeducEnvironment):
        return BetsLSTM(width, env.rules, num_further=1, log_base=2)
    # A policy for no-limit Leduc is asked on the host. With sized bets it would have other inputs.
    host = env.host if isinstance(env, HostEnvironment) else None
    if host and isinstance(host.game, NoLimitLeduc) and host.first_sized is None:
        return BetsLSTM(width, host.game.rules, num_further=1, log_base=2)
    if isinstance(env, PokerEnvironment) and not env.as_the_paper:
        return BetsLSTM(width, env.rules, NUM_CHIP_INPUTS, math.e)
    raise errors.InvalidArgumentError(
        "network=bets_lstm is for hold'em that is played natively with encoding=game, and for "
        "dncfr with preset=visited in no-limit Leduc. Use lstm or mlp."
    )


def _read(gates: Params, attention: Params, came: Array, actions: Array) -> PyTree:
    """Runs the LSTM, and returns its last carry of three [size, B] arrays.

    The batch is on the last axis, since a CPU is several times slower on such short rows.
    """

    def apply(layer: Params, inputs: Array) -> Array:
        return layer["kernel"].T @ inputs + layer["bias"][:, None]

    def step(carry: PyTree, action: tuple[Array, Array]) -> tuple[PyTree, None]:
        has_come, features = action
        terms = jnp.split(apply(gates, jnp.concatenate([features, carry[1]])), 4)
        after = attention_lstm_step(carry, terms, functools.partial(apply, attention))
        return tuple(has_come * part for part in after), None

    zeros = jnp.zeros((len(attention["kernel"]), came.shape[1]))
    return jax.lax.scan(step, (zeros, zeros, zeros), (came, actions))[0]
