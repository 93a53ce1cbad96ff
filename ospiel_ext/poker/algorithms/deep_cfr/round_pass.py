"""The regrets of every hand against the opponent's whole range, on a sampled betting tree.

A choice that is not followed is valued as a showdown for the chips of a call. That is exact for a
call that ends the hand, and elsewhere a control variate: what following a choice adds to it is
multiplied by the choice's weight. So a choice's regret, times its own weight, is unbiased.

    R  a layer's rows of regrets: its folds, its calls, and the choices that are followed
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.core import take
from ospiel_ext.core.kernels import barrier
from ospiel_ext.poker.algorithms.deep_cfr.betting_sample import Layer
from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.networks import fitted_sizes
from ospiel_ext.poker.networks.towers import Towers

ByPlayer = tuple[Array, Array]  # each player's [n, G]


class Hands(NamedTuple):
    """The hands of a round: 169 classes, or the holdings on one flop."""

    shares: Array  # [G] each one's chance
    folds: Array  # [G, G] the chance that the column's hand faces the row's
    showdowns: Array  # [G, G] that, times what the column's hand wins of a stake


class Regrets(NamedTuple):
    """Each is [R, G], or [R, 1] where the hand does not matter."""

    sampled: Array  # counterfactual, given the hand
    predicted: Array  # the network's
    played: Array  # the strategy that regret matching gives
    own_reach: Array
    other_reach: Array  # the mean over the opponent's hands
    stakes: Array
    is_real: Array  # False at padding, an illegal fold, and a call that does not end the hand


class Decisions(NamedTuple):
    """A layer of decisions, with the facts about its betting that the passes need."""

    parent: Array  # [n] this and the next three are as in `Layer`
    choice: Array
    point: Array
    weight: Array
    output: Array  # [n] the network's output that values the choice
    low: Array  # [n] what a fold loses
    high: Array  # [n] what a call puts at stake
    call_ends: Array  # [n] whether the showdown follows a call
    legal: Array  # [C, n]


def by_depth(model: Towers, layers: Layer, legal: Array, widths: Sequence[int]) -> list[Decisions]:
    """Splits a round's layers."""
    rules = model.rules
    betting = layers.lines.betting
    output = layers.choice
    if model.config.fit_sizes:
        output = fitted_sizes.output_at(layers.choice, layers.point, model.num_outputs)
    stakes = jnp.minimum(betting.spent0, betting.spent1) * 1.0, bets.highest(betting, jnp) * 1.0
    call_ends = rules.is_over(rules.apply(betting, bets.CALL, jnp))
    arrival = layers.parent, layers.choice, layers.point, layers.weight, output
    fields = barrier((*arrival, *stakes, call_ends, legal))
    parts = (jnp.split(field, np.cumsum(widths[:-1]), axis=-1) for field in fields)
    return list(map(Decisions, *parts))


class _Children(NamedTuple):
    """The m choices of a layer that are followed."""

    parent: Array
    choice: Array
    point: Array
    weight: Array
    output: Array


class RoundPass:
    """Both players' play through one round of betting, for all hands on one board."""

    def __init__(
        self,
        model: Towers,
        layers: Sequence[Decisions],
        first_player: int,
        regrets: Sequence[Array],
        reach: ByPlayer,
        next_round: Decisions | None = None,
    ) -> None:
        """Goes down the tree, given each layer's [O, n, G] regrets and the first one's reach."""
        self._layers = layers
        self._first = first_player
        self._regrets = regrets
        self._children = _followed(layers, next_round)
        self._plays = [
            model.strategy(x, layer.legal) for x, layer in zip(regrets, layers, strict=True)
        ]
        # For each followed choice, [m, G] its probability, and then that times the importance
        # weight of the size that was drawn.
        self._chances = [
            barrier(_at(play, children.choice, children.parent))
            for play, children in zip(self._plays, self._children, strict=True)
        ]
        self._chosen = self._chances
        if model.config.fit_sizes:
            self._chosen = [
                barrier(chance * fitted_sizes.density_ratios(x, *children[:3]))
                for chance, x, children in zip(self._chances, regrets, self._children, strict=True)
            ]
        self._reach = [_seated(reach, first_player)]  # that of the player to move, then the other's
        for layer, chosen in zip(layers[1:], self._chosen, strict=False):
            own_reach, other = (take(x, layer.parent) for x in self._reach[-1])
            self._reach.append(barrier((other, own_reach * chosen[: len(other)])))

    def reach_after(self, next_round: Decisions) -> ByPlayer:
        """Returns the reach of the next round's first layer."""
        each = enumerate(zip(self._reach, self._plays, strict=True), start=self._first)
        calls = [
            _seated((own_reach * play[bets.CALL], other), i)
            for i, ((own_reach, other), play) in each
        ]
        first, second = (
            take(jnp.vstack(of_seat), next_round.parent) for of_seat in zip(*calls, strict=True)
        )
        return barrier((first, second))

    def back_up(
        self, hands: Hands, gains: ByPlayer | None = None
    ) -> tuple[ByPlayer, list[Regrets]]:
        """Returns the counterfactual values of the first layer, and each layer's regrets.

        Args:
            hands: the round's.
            gains: how much more the next round's first layer is worth than a showdown at once.
        """
        nothing = jnp.zeros((0, len(hands.shares)))
        values = (nothing, nothing)
        regrets = []
        for depth in reversed(range(len(self._layers))):
            by_seat = _seated(gains or (nothing, nothing), self._first + depth)
            values, sampled = self._back_up(depth, hands, values, by_seat)
            regrets.append(self._rows(depth, hands, sampled))
        return _seated(values, self._first), regrets[::-1]

    def _back_up(
        self, depth: int, hands: Hands, later: ByPlayer, gains: ByPlayer
    ) -> tuple[ByPlayer, Array]:
        """A layer's values and [R, G] regrets. In each pair the player to move is first."""
        layer = self._layers[depth]
        children = self._children[depth]
        own_reach, other = self._reach[depth]
        play = self._plays[depth]
        low = layer.low[:, None]
        high = layer.high[:, None]
        folding = play[bets.FOLD]
        fold = -low * (other @ hands.folds)
        call = barrier(high * (other @ hands.showdowns))

        count = len(later[0])
        chosen = self._chosen[depth]
        adding = barrier((children.parent == jnp.arange(len(low))[:, None]) * children.weight)
        gain = barrier(jnp.vstack([later[1] - take(call, children.parent[:count]), gains[0]]))
        value = barrier(call + folding * (fold - call) + adding @ barrier(chosen * gain))

        unfollowed = 1 - folding - adding[:, :count] @ chosen[:count]
        of_other = low * (barrier(own_reach * folding) @ hands.folds)
        of_other += high * (barrier(own_reach * unfollowed) @ hands.showdowns)
        of_other += adding @ barrier(jnp.vstack([later[0], gains[1]]))

        # Given that a choice is followed, its own weights must not count in the decision's value.
        excess = children.weight[:, None] * chosen - self._chances[depth]
        followed = take(call - value, children.parent) + gain * (1 + excess)
        return (value, barrier(of_other)), jnp.vstack([fold - value, call - value, followed])

    def _rows(self, depth: int, hands: Hands, sampled: Array) -> Regrets:
        layer = self._layers[depth]
        children = self._children[depth]
        own_reach, other = self._reach[depth]
        decision = jnp.hstack([np.tile(np.arange(len(layer.low)), 2), children.parent])
        is_real = jnp.hstack([layer.legal[bets.FOLD], layer.call_ends, children.weight > 0])
        return Regrets(
            sampled,
            _rows_of(self._regrets[depth], children),
            jnp.vstack([_flat(self._plays[depth][: bets.RAISE]), self._chances[depth]]),
            take(own_reach, decision),
            take(other @ hands.shares, decision)[:, None],
            take(layer.high, decision)[:, None],
            (is_real & (take(layer.weight, decision) > 0))[:, None],
        )


def _followed(layers: Sequence[Decisions], next_round: Decisions | None) -> list[_Children]:
    """Returns each layer's followed choices: the next layer's, then all of the next round's."""
    found = []
    start = 0
    for depth, layer in enumerate(layers):
        count = len(layer.low)
        parts = [_arrivals(deeper) for deeper in layers[depth + 1 :][:1]]
        if next_round is not None:
            parent = next_round.parent - start
            is_own = (parent >= 0) & (parent < count)
            calls = _arrivals(next_round)
            parts.append(calls._replace(parent=parent * is_own, weight=calls.weight * is_own))
        nothing = (field[:0] for field in _arrivals(layer))
        found.append(_Children(*map(jnp.hstack, zip(nothing, *parts, strict=True))))
        start += count
    return found


def _arrivals(layer: Decisions) -> _Children:
    """Returns the choices that lead to a layer's decisions."""
    return _Children(layer.parent, layer.choice, layer.point, layer.weight, layer.output)


def in_rows(
    blocks: Sequence[Array], layers: Sequence[Decisions], next_round: Decisions | None
) -> Array:
    """Returns all layers' [R, W] rows end to end, given each one's [O, n, W] outputs."""
    each = zip(blocks, _followed(layers, next_round), strict=True)
    return jnp.vstack([_rows_of(block, children) for block, children in each])


def _rows_of(block: Array, children: _Children) -> Array:
    return jnp.vstack([_flat(block[: bets.RAISE]), _at(block, children.output, children.parent)])


def _at(block: Array, first: Array, second: Array) -> Array:
    """Returns `block[first, second]`, by one gather of rows."""
    return take(_flat(block), first * block.shape[1] + second)


def _seated(pair: ByPlayer, player: int) -> ByPlayer:
    """Reorders a pair from (player 0, player 1) to (this player, the other), or back."""
    return (pair[1], pair[0]) if player % 2 else pair


def _flat(block: Array) -> Array:
    return block.reshape(-1, block.shape[-1])
