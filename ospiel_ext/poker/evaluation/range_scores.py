"""Exact best responses and values on the range form.

They keep no table: the policy is asked for one chunk of boards at a time, and only the sums by
line and class of hands are handed back to the round before the flop.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import exact, jit, kernels
from ospiel_ext.evaluation.exploitability import Score
from ospiel_ext.evaluation.locks import overridden
from ospiel_ext.poker.evaluation.board_locks import BoardLocks
from ospiel_ext.poker.policies.on_boards import OnBoards, board_play
from ospiel_ext.poker.ranges.chunks import Chunk
from ospiel_ext.poker.ranges.form import RangeForm, on_device
from ospiel_ext.poker.ranges.passes import Levels, PlayerRound, Rows, reach_of_ends
from ospiel_ext.poker.ranges.rounds import Round
from ospiel_ext.poker.ranges.showdowns import BoardArrays
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.policies.tabulation import tabulate
from ospiel_ext.trees.best_response import best_values
from ospiel_ext.trees.compiled import CompiledGame
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.tree import Floats

Keep = Callable[[Round, Chunk, Sequence[Levels]], None]  # takes each player's action values

_NO_ROUNDS = RangeForm([], [], ())


class Member(NamedTuple):
    """A policy, or one of a mixture."""

    weight: float
    before_flop: Sequence[Numeric]  # each player's [Q] strategy
    on_boards: OnBoards

    def locked(self, locks: BoardLocks) -> "Member":
        """Returns it with the locks' probabilities in place of its own."""

        def on_boards(round_: Round, chunk: Chunk) -> Sequence[Levels]:
            return overridden(list(self.on_boards(round_, chunk)), locks.on_boards(round_, chunk))

        return Member(
            self.weight,
            overridden(list(map(np.asarray, self.before_flop)), locks.tables),
            on_boards,
        )


class HandValues(NamedTuple):
    """Counterfactual values for each class of hands."""

    best: Sequence[Numeric]  # for each player, [lines, K] those of a best response
    # [1, K] what player 0 earns by the policy itself, its reach included; [2, K] with a rake.
    earned: Numeric


def members_of(first: CompiledGame, policy: JointPolicy) -> list[Member]:
    """Returns each member of a policy, on the range form."""
    members = []
    for number, weight in enumerate(policy.weights):
        member = policy.restricted([number])
        before_flop = first.to_sequences(tabulate(first, member))
        members.append(Member(weight, before_flop, board_play(member).on_boards))
    return members


class Responder:
    """Implements `Sweep`: both players' best responses to a policy.

    A mixture's realisation plan is the weighted sum of its members' plans.

    Attributes:
        reach: [members, P, lines, 169] that of the flop.
        plans: each player's [Q] plan before the flop.
        utilities: each player's [Q] utilities from the hands that end there.
    """

    dtype = np.dtype(np.float64)

    def __init__(
        self,
        first: SequenceForm,
        later: RangeForm | None,
        members: Sequence[Member],
        locks: BoardLocks | None = None,
    ) -> None:
        members = [member.locked(locks) for member in members] if locks else members
        self.first = first
        self.later = later or _NO_ROUNDS
        self._members = members
        self._locks = locks
        self._follows = False
        self._keep: Keep | None = None
        with exact():
            plans = [jax.device_get(_plans(first, m.before_flop, m.weight)) for m in members]
            self.plans = [np.sum(own, axis=0) for own in zip(*plans, strict=True)]
            self.utilities = jax.device_get(_utilities(first, self.plans))
        self.reach = np.stack([later.reach(own) for own in plans]) if later else np.zeros(0)

    def score(self) -> Score:
        """Returns the exact score, from a sweep over every board."""
        utilities = self.utilities
        earned = np.array([plan @ x for plan, x in zip(self.plans, utilities, strict=True)])
        if self.later.rounds:
            values = self.later.sweep(self, self.reach, "scoring")
            utilities = [self.with_flop(p, values.best[p]) for p in (0, 1)]
            on_boards = values.earned.sum(axis=1)
            earned += on_boards if len(on_boards) == 2 else on_boards * [1, -1]
        locks = self._locks.tables if self._locks else [None, None]
        with exact():
            best = float(_best_sum(self.first, utilities, locks))
        return Score(best - float(earned.sum()), earned.tolist())

    def action_values(self, follows: bool, keep: Keep) -> list[Floats]:
        """Returns each player's [Q] counterfactual values, and passes on those of each chunk.

        Args:
            follows: whether later play is that of the policy's one member, or the best.
            keep: it is called from several threads.
        """
        utilities = self.utilities
        self._follows = follows
        self._keep = keep
        if self.later.rounds:
            values = self.later.sweep(self, self.reach, "scoring")
            utilities = [self.with_flop(p, values.best[p]) for p in (0, 1)]
        locks = self._members[0].before_flop if follows else [None] * len(utilities)
        with exact():
            return jax.device_get(list(map(_best_values, self.first.treeplexes, utilities, locks)))

    def with_flop(self, player: int, values: Floats) -> Floats:
        """Returns a player's [Q] utilities, given [lines, 169] the values of the flop."""
        own = self.utilities[player]
        return own + self.later.utilities(player, values, own)

    def down(self, round_: Round, chunk: Chunk, reach: Numeric) -> Numeric:
        players = on_device(round_, chunk.device, self.dtype)
        ends = [
            reach_of_ends(players, reach[i], chunk.arrays, member.on_boards(round_, chunk))
            for i, member in enumerate(self._members)
        ]
        return np.stack(ends, axis=1)

    def up(self, round_: Round, chunk: Chunk, reach: Numeric, later: PyTree) -> HandValues:
        players = on_device(round_, chunk.device, self.dtype)
        plans = None
        for i, member in enumerate(self._members[:-1]):
            added = _add_plans(
                players, reach[i], chunk.arrays, member.on_boards(round_, chunk), plans
            )
            plans = jax.block_until_ready(added)
        weights = self._members[-1].on_boards(round_, chunk)
        locks = self._locks.on_boards(round_, chunk) if self._locks else None
        inputs = players, reach[-1], chunk.arrays, weights, plans, later, locks
        values, of_actions = _respond(self._follows, bool(self._keep), *inputs)
        if self._keep:
            self._keep(round_, chunk, jax.device_get(of_actions))
        return values


def _summed(
    players: Sequence[PlayerRound],
    before: Array,
    board: BoardArrays,
    weights: Sequence[Levels],
    plans: list[Rows] | None,
) -> list[Rows]:
    """Each player's plan on one board, added to any earlier ones."""
    reach = board.inherit(before)
    weights = jax.tree.map(lambda x: x.astype(before.dtype), weights)
    new = [own.plan(reach[p], own.strategy(weights[p])) for p, own in enumerate(players)]
    return new if plans is None else jax.tree.map(jnp.add, plans, new)


@kernels.kernel
def _add_plans(players: Sequence[PlayerRound], reach: Array, *inputs: PyTree) -> list[Rows]:
    return kernels.map_batch(lambda own: _summed(players, reach, *own), inputs)


@functools.partial(kernels.kernel, static_argnums=(0, 1))
def _respond(
    follows: bool, keeps: bool, players: Sequence[PlayerRound], reach: Array, *inputs: PyTree
) -> tuple[HandValues, list[Levels]]:
    def on_board(inputs: PyTree) -> tuple[HandValues, list[Levels]]:
        board, weights, plans, later, locks = inputs
        plans = _summed(players, reach, board, weights, plans)
        best = []
        of_actions = []
        returns = []
        for p, own in enumerate(players):
            faced = players[1 - p].terminal_values(board, plans[1 - p], later and later.best[p])
            lock = own.strategy(weights[p]) if follows else locks and locks[p]
            values, levels = own.action_values(own.utilities(faced), lock)
            best.append(values)
            of_actions += [levels] * keeps
            if p == 0 or own.rake_shares is not None:
                at_once = own.utilities([faced[0], 0 * faced[1]] if later else faced)
                each = zip(plans[p], at_once, strict=True)
                returns.append(sum(jnp.ones(len(x)) @ kernels.barrier(x * u) for x, u in each))
        earned = jnp.stack(returns)
        return HandValues(best, earned + later.earned if later else earned), of_actions

    return kernels.map_batch(on_board, inputs)


@jit
def _plans(form: SequenceForm, strategies: Sequence[Array], weight: float) -> list[Array]:
    return [weight * plan for plan in form.plans_of(strategies)]


@jit
def _utilities(form: SequenceForm, plans: Sequence[Array]) -> list[Array]:
    return [payoffs(plans) for payoffs in form.payoffs]


@jit
def _best_sum(
    form: SequenceForm, utilities: Sequence[Array], locks: Sequence[Array | None]
) -> Array:
    each = zip(form.treeplexes, utilities, locks, strict=True)
    return jnp.array([best_values(*own)[0] for own in each]).sum()


_best_values = jit(best_values)
