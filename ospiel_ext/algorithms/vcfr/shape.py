"""A game's tree without its chance probabilities and rewards: all that a learner is told."""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.core import add_at, record, static, take
from ospiel_ext.games.base import CHANCE, TERMINAL
from ospiel_ext.trees.compiled import CompiledGame
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.tree import InformationStates, Ints, expand, sequence_indices
from ospiel_ext.trees.treeplex import Treeplex, lay_out


@record
class TerminalPayoffs:
    """Implements `Payoffs` for two players, with a value for each terminal that may change."""

    own: Array  # [E] the player's last sequence
    other: Array  # [E] the opponent's
    chance_reach: Array  # [E]
    utilities: Array  # [E]
    least_reach: float  # terminals that chance and the opponent reach less often are pruned
    player: int = static()

    def __call__(self, plans: Sequence[Array]) -> Array:
        reach = take(plans[1 - self.player], self.other) * self.chance_reach
        values = jnp.where(reach < self.least_reach, 0, reach * self.utilities)
        return add_at(jnp.zeros_like(plans[self.player]), self.own, values)


@record
class Shape:
    """The decisions, chance events and E terminals of a two-player game, in the tree's order.

    A chance node with only terminals below counts as one terminal, with a random reward.
    """

    treeplexes: tuple[Treeplex, ...]
    last_sequences: tuple[Array, ...]  # for each player, [E]
    chance: Treeplex  # Chance's decisions, as those of a player with perfect information.
    last_chance: Array  # [E]
    chance_indices: Array  # each chance outcome's index in `chance`, in the tree's order

    def form(
        self, chance_reach: Array, utilities: Sequence[Array], least_reach: float = 0.0
    ) -> SequenceForm:
        """Returns the game with these [E] chance reaches, and [E] utilities for each player."""
        last = self.last_sequences
        payoffs = tuple(
            TerminalPayoffs(last[p], last[1 - p], chance_reach, utilities[p], least_reach, p)
            for p in (0, 1)
        )
        return SequenceForm(self.treeplexes, payoffs)


def shape_of(compiled: CompiledGame) -> tuple[Shape, Ints]:
    """Returns the game's shape, and [Z] the index in E of each of the tree's terminals."""
    tree = compiled.tree
    parent = np.append(0, expand(tree.num_children)[0])
    terminal = tree.player == TERMINAL
    below = np.bincount(parent[1:][terminal[1:]], minlength=len(parent))
    is_reward = (tree.player == CHANCE) & (below == tree.num_children)
    nodes = np.empty(len(tree.returns), int)
    nodes[tree.index[terminal]] = np.flatnonzero(terminal)
    ends_at = np.where(is_reward[parent[nodes]], parent[nodes], nodes)
    _, example, merged = np.unique(ends_at, return_index=True, return_inverse=True)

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
        jax.device_put(sequence_indices(indices, pairs[example]))
        for indices, pairs in zip(
            (*compiled.sequence_indices, chance_indices), at_terminals, strict=True
        )
    )
    shape = Shape(
        jax.device_put(compiled.host_form.treeplexes),
        tuple(last),
        jax.device_put(chance),
        last_chance,
        jax.device_put(chance_indices),
    )
    return shape, merged
