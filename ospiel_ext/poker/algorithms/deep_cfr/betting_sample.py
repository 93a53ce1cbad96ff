"""A sample of hold'em's betting tree, with a fixed number of decisions at each depth.

Where a depth has more, they are drawn by priority sampling (Duffield, Lund and Thorup), more often
where the network's play goes and the pot is large. Its weights make sums over the tree unbiased.
A tree that fits is taken whole. In a mixture, each component's amount is drawn too.
"""

import functools
import operator
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import random, take, take_all, where_all
from ospiel_ext.core.kernels import barrier
from ospiel_ext.networks import mixtures
from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.networks import towers
from ospiel_ext.poker.networks.towers import Bettings, Choices, Towers
from ospiel_ext.trees.tree import expand

Widths = tuple[tuple[int, ...], ...]  # the decisions at each depth of each round

_LEAST_WIDTH = 4
# Each layer after the third is narrower by this factor. The first layer of a round is half as wide.
_NARROWING = 1.6
_EXPLORATION = 0.1  # the share of uniform play in the reach that guides the sampling


class Layer(NamedTuple):
    """The n decisions at one depth of a round. The same player makes all of them.

    It also holds all the layers of a round, end to end.
    The parents of the flop's first layer are numbered through all the layers before the flop.
    """

    lines: Bettings
    parent: Array  # [n] the decision before
    choice: Array  # [n] what was chosen there
    point: Array  # [n] in a mixture, the point at which that choice's size was drawn
    weight: Array  # [n] 1 over the chance that it is drawn, given its parent; 0 at padding
    path_weight: Array  # [n] the product of the weights from the root


class Probe(NamedTuple):
    """Some hands, whose play tells where to sample."""

    cards: Array  # [W, G] their embeddings
    shares: Array  # [G] summing to 1
    inherit: Array | None  # [earlier G, G] turns the last round's reach into theirs


def plan_widths(model: Towers, most: int) -> tuple[Widths, bool]:
    """Returns the layers' widths, and whether they hold the whole of a tree without a mixture."""
    rules = model.rules
    widths = []
    is_whole = model.config.num_components is None
    fields = np.array(rules.start(), np.int32)[:, None]
    for number in range(rules.num_rounds):
        round_widths: list[int] = []
        later = [fields[:, :0]]
        while fields.size:
            divisor = _NARROWING ** max(len(round_widths) - 2, 0) if round_widths else 2
            room = max(int(most / divisor), _LEAST_WIDTH)
            round_widths.append(min(fields.shape[1], room))
            is_whole &= fields.shape[1] <= room
            # The smallest pots have the most betting after them.
            order = bets.highest(bets.Betting(*fields), np).argsort(kind="stable")
            fields = fields[:, order[:most]]
            betting = bets.Betting(*fields)
            actions = model.candidates(betting, np)
            legal = rules.legal_mask(betting, actions)
            after = rules.apply(bets.Betting(*fields[:, legal.nonzero()[0]]), actions[legal], np)
            fields = np.array(after)[:, ~rules.is_over(after)]
            later.append(fields[:, fields[0] > number])
            fields = fields[:, fields[0] == number]
        widths.append(tuple(round_widths))
        fields = np.hstack(later)
    return tuple(filter(None, widths)), is_whole


class _Frontier(NamedTuple):
    """A layer that is padded to the widest of its round, so that one loop can build every layer."""

    layer: Layer
    reach: Array  # [n, 2, G] with the probe's hands: that of the player to move, then the other's


def sample_tree(
    model: Towers, widths: Widths, params: Params, probes: Sequence[Probe] | None, key: Array
) -> list[Layer]:
    """Returns each round's layers, end to end. Without probes, the tree must fit."""
    zero = jnp.zeros(1, jnp.int32)
    one = jnp.ones(1)
    reach = jnp.ones((1, 2, len(probes[0].shares) if probes else 1))
    calls = _Frontier(Layer(model.start(1), zero, zero, one, one, one), reach)
    importance = one
    rounds = []
    for number, round_widths in enumerate(widths):
        probe = probes[number] if probes else None
        keys = [random.derive(key, number, i) for i in (0, 1)]
        uniform = 1 - random.uniform(keys[0], importance.shape)
        chosen, weight = priority_sample(importance, uniform, round_widths[0], max(round_widths))
        layer, reach = take_all(calls, chosen)
        if probe is not None and probe.inherit is not None:
            reach = reach @ probe.inherit
        layer = layer._replace(parent=chosen, weight=weight, path_weight=layer.path_weight * weight)
        shape = len(round_widths), 2, model.num_choices, max(round_widths)
        each = np.array([*round_widths[1:], 0], np.int32), 1 - random.uniform(keys[1], shape)
        step = functools.partial(_next_layer, model, params, number, probe)
        _, stacked = jax.lax.scan(step, _Frontier(layer, reach), each)
        depth, index = expand(np.array(round_widths))
        (layers, reach), after_call, importance = jax.tree.map(
            operator.itemgetter((depth, index)), stacked
        )
        rounds.append(layers)
        # Whoever opens the next round is the player to move at every other depth.
        first = model.rules.first_players
        is_same = (first[number] + depth + first[(number + 1) % len(first)]) % 2 == 0
        reach = reach.at[:, 0].multiply(after_call)
        lines = layers.lines.after(model.rules, jnp.where(importance > 0, bets.CALL, -1))
        layers = layers._replace(lines=lines, choice=jnp.full(len(depth), bets.CALL))
        calls = _Frontier(layers, where_all(is_same, reach, reach[:, ::-1]))
    return rounds


def priority_sample(
    importance: Array, uniform: Array, count: Numeric, room: int
) -> tuple[Array, Array]:
    """Returns [room] the flat indices of some items, and their weights; 0 at padding.

    An item's weight, counted as 0 when it is not drawn, has mean 1 unless its importance is 0. No
    two weights are correlated if `count` is at least 2.

    Args:
        importance: each item's, at least 0.
        uniform: a number in (0, 1] for each.
        count: how many to draw.
        room: a bound on `count`.
    """
    padding = 0, max(room + 1 - importance.size, 0)
    priorities, chosen = jax.lax.top_k(jnp.pad((importance / uniform).ravel(), padding), room + 1)
    chosen = jnp.minimum(chosen[:room], importance.size - 1)
    weights = jnp.maximum(priorities[count] / take(importance.ravel(), chosen), 1)
    is_drawn = (priorities[:room] > 0) & (jnp.arange(room) < count)
    return barrier((chosen, jnp.where(is_drawn, weights, 0)))


def _next_layer(
    model: Towers,
    params: Params,
    number: int,
    probe: Probe | None,
    frontier: _Frontier,
    inputs: tuple[Array, Array],
) -> tuple[_Frontier, PyTree]:
    """Draws the next depth, given its width and [2, C, n] uniform numbers.

    Returns:
        That depth; and this one, with [n, G] how often it is called, and [n] the importance of a
        call that leads to the next round.
    """
    layer, reach = frontier
    count, uniform = inputs
    betting = layer.lines.betting
    choices = barrier(model.choices(layer.lines))
    actions, points = _actions(model, betting, choices, uniform[0])
    after = model.rules.apply(betting, actions, jnp)
    importance = (choices.legal & (layer.weight > 0) & ~model.rules.is_over(after)) * 1.0
    play = importance[..., None]
    if probe is not None:
        regrets = towers.regrets(model.embed_choices(params, number, choices), probe.cards)
        play = model.strategy(barrier(regrets), choices.legal)
        play += _EXPLORATION * (1 / choices.legal.sum(axis=0)[:, None] - play)
        chance = (barrier(reach[:, 0] * play) @ probe.shares) * (reach[:, 1] @ probe.shares) + 1e-20
        importance *= layer.path_weight * jnp.sqrt(chance * bets.highest(after, jnp))
    importance, closes = barrier((importance, after.round > number))
    chosen, weight = priority_sample(importance * ~closes, uniform[1], count, len(layer.weight))
    choice, parent = jnp.divmod(chosen, len(layer.weight))
    before, reach = barrier(take_all(frontier, parent))
    lines = before.lines.after(
        model.rules, barrier(jnp.where(weight > 0, take(actions.ravel(), chosen), -1))
    )
    own_reach = reach[:, 0] * take(play.reshape(actions.size, -1), chosen)
    point = take(points.ravel(), chosen)
    following = Layer(lines, parent, choice, point, weight, before.path_weight * weight)
    outputs = frontier, play[bets.CALL], (importance * closes)[bets.CALL]
    return _Frontier(following, jnp.stack([reach[:, 1], own_reach], axis=1)), outputs


def _actions(
    model: Towers, betting: bets.Betting, choices: Choices, uniform: Array
) -> tuple[Array, Array]:
    """Returns [C, n] each choice's action, and in a mixture the point that its Gaussian gave."""
    if model.config.num_components is None:
        return choices.actions, jnp.zeros_like(uniform)
    ends = model.ends(betting)
    _, means, deviations = model.components(*ends)
    # The factor keeps the ends of the uniform numbers' range finite.
    normal = 2**0.5 * jax.lax.erf_inv((2 * uniform[bets.RAISE :] - 1) * 0.9999)
    points = barrier(means.T + deviations.T * normal)
    actions = jnp.vstack([choices.actions[: bets.RAISE], mixtures.amounts(points, *ends)])
    return barrier((actions, jnp.pad(points, ((bets.RAISE, 0), (0, 0)))))
