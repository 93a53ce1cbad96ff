"""A game's tree without its chance probabilities and rewards: all that a learner is told."""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from ospiel_ext.compiled import CompiledGame
from ospiel_ext.core.arrays import add_at, take
from ospiel_ext.core.records import record, static
from ospiel_ext.games.base import CHANCE, TERMINAL
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.tree import InformationStates, Ints, expand, sequence_indices
from ospiel_ext.trees.treeplex import Treeplex, lay_out


@record
class TerminalPayoffs:
    """Implements `Payoffs` for two players, with a value for each ending that may change."""

    own: jax.Array  # [E] the player's last sequence
    other: jax.Array  # [E] the opponent's
    chance_reach: jax.Array  # [E]
    utilities: jax.Array  # [E]
    least_reach: float  # endings that chance and the opponent reach less often are pruned
    player: int = static()

    def __call__(self, plans: Sequence[jax.Array]) -> jax.Array:
        reach = take(plans[1 - self.player], self.other) * self.chance_reach
        values = jnp.where(reach < self.least_reach, 0, reach * self.utilities)
        return add_at(jnp.zeros_like(plans[self.player]), self.own, values)


@record
class Shape:
    """The decisions, chance events and E endings of a two-player game, in the tree's order.

    An ending is a terminal, or a chance node with only terminals below: a random reward.
    """

    treeplexes: tuple[Treeplex, ...]
    last_sequences: tuple[jax.Array, ...]  # for each player, [E]
    chance: Treeplex  # chance as a player who knows everything
    last_chance: jax.Array  # [E]
    chance_indices: jax.Array  # each chance outcome's place in `chance`, in the tree's order

    def form(
        self, chance_reach: jax.Array, utilities: Sequence[jax.Array], least_reach: float = 0.0
    ) -> SequenceForm:
        """Returns the game with these [E] chance reaches, and [E] utilities for each player."""
        last = self.last_sequences
        payoffs = tuple(
            TerminalPayoffs(last[p], last[1 - p], chance_reach, utilities[p], least_reach, p)
            for p in (0, 1)
        )
        return SequenceForm(self.treeplexes, payoffs)


def shape_of(compiled: CompiledGame) -> tuple[Shape, Ints]:
    """Returns the game's shape, and [Z] the ending of each terminal."""
    tree = compiled.tree
    parent = np.append(0, expand(tree.num_children)[0])
    terminal = tree.player == TERMINAL
    below = np.bincount(parent[1:][terminal[1:]], minlength=len(parent))
    is_reward = (tree.player == CHANCE) & (below == tree.num_children)
    nodes = np.empty(len(tree.returns), int)
    nodes[tree.index[terminal]] = np.flatnonzero(terminal)
    ends_at = np.where(is_reward[parent[nodes]], parent[nodes], nodes)
    _, example, ending = np.unique(ends_at, return_index=True, return_inverse=True)

    draws = (tree.player == CHANCE) & ~is_reward
    num_outcomes = tree.num_children[draws]
    events = InformationStates([""] * len(num_outcomes), num_outcomes, expand(num_outcomes)[1])
    with_chance = dataclasses.replace(
        tree,
        player=np.where(draws, 2, tree.player),
        index=np.where(draws, np.cumsum(draws) - 1, tree.index),
        information_states=(*tree.information_states, events),
    )
    parents, at_terminals = zip(*map(with_chance.sequences, range(3)), strict=True)
    chance, chance_indices = lay_out(num_outcomes, parents[2])
    *last, last_chance = (
        jax.device_put(sequence_indices(places, pairs[example]))
        for places, pairs in zip(
            (*compiled.sequence_indices, chance_indices), at_terminals, strict=True
        )
    )
    shape = Shape(
        compiled.form.treeplexes, tuple(last), chance, last_chance, jax.device_put(chance_indices)
    )
    return shape, ending
