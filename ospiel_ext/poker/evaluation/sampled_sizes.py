"""A lower bound on exploitability in flop hold'em with every bet size.

The responder has a menu of sizes, and sees the policy's exact amount and its whole range. Those
amounts are sampled as `response_tree.py` describes, and the flops as `cross_fitting.py` does. The
responder's choices never rest on the sample that scores them, so each trial is an unbiased estimate
of what some real strategy wins. The error comes from the spread of independent trials.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple, TypeGuard

import numpy as np
import pyspiel

from ospiel_ext.core import workers
from ospiel_ext.core.precision import where_float64_works
from ospiel_ext.evaluation import estimates
from ospiel_ext.evaluation.bounds import LEAST_FLOPS
from ospiel_ext.evaluation.estimates import Estimate
from ospiel_ext.games.forms import forms_of
from ospiel_ext.poker.evaluation.cross_fitting import ValuesByFlop, held_out_value
from ospiel_ext.poker.evaluation.response_tree import Branch, Richness, TreeSampler
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.capabilities import plays_on_boards
from ospiel_ext.poker.games.holdem import FlopHoldem, Holdem
from ospiel_ext.poker.policies import on_boards
from ospiel_ext.poker.ranges import cards
from ospiel_ext.poker.ranges.form import RangeForm
from ospiel_ext.poker.ranges.rounds import Round, list_rounds
from ospiel_ext.poker.ranges.spans import Spans
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.ranges import chunks, plans
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.engine import Keeper, Query
from ospiel_ext.ranges.scoring import Responder, fastest_engine
from ospiel_ext.ranges.tables import aligned_zeros
from ospiel_ext.trees.tree import Floats, Ints

NUM_TRIALS = 6
LEAN = Richness(["1/4 3/4 2"], [])
MODERATE = Richness(["1/4 1/2 1 2", "1"], [2])
# From the leanest to the richest, each with the fewest flops in a trial that make it worth taking.
_RICHNESS = [
    (LEAN, LEAST_FLOPS),
    (MODERATE, 48),
    (Richness(["1/4 1/2 1 2", "1/2 1"], [3, 2]), 96),
    (Richness(["1/4 1/2 3/4 1 3/2 5/2", "1/4 1/2 1 2", "1/2"], [4, 3, 2]), 300),
]
# While the responder chooses, a drawn branch has this share of its probability. That is enough to
# find the best reply to it, and too little to sway an earlier choice.
_TRACE = 1e-4
_MOST_CHIPS = 500  # Drawing a tree asks the policy about every amount, which grows too slow.
_NODE_SECONDS = 3.5e-5  # on one core of 2 GHz, for both passes over a node on one flop


class Plan(NamedTuple):
    """How much work a bound does."""

    richness: Richness
    num_flops: int  # in each trial


def applies(game: pyspiel.Game, policy: JointPolicy) -> TypeGuard[Holdem]:
    """Returns whether this bound is for the game and the policy, which must not be a mixture."""
    if not (isinstance(game, FlopHoldem) and plays_on_boards(game)) or game.rules.has_menu:
        return False
    if not max(game.rules.blinds) < game.rules.stack <= _MOST_CHIPS:
        return False
    return policy.answers_in_batches and len(policy.weights) == 1


def affordable_plan(game: Holdem, policy: JointPolicy, seconds: float) -> Plan | None:
    """Returns the best plan that takes about this long on one core of 2 GHz, if there is one."""
    num_boards = len(cards.boards_of(game).streets[1])
    plan = None
    for richness, least_flops in _RICHNESS:
        per_flop = nominal_seconds(game, policy, Plan(richness, 1))
        num_flops = int(min(seconds / per_flop, num_boards))
        if num_flops < min(least_flops, num_boards):
            break
        plan = Plan(richness, num_flops)
    return plan


def nominal_seconds(game: Holdem, policy: JointPolicy, plan: Plan) -> float:
    """Returns about what a plan takes on one core of 2 GHz. No clock or seed has a part in it."""
    sampler = TreeSampler(game, policy, plan.richness, np.random.default_rng(0))
    seconds = 0.0
    for responder in (0, 1):
        forest = _rounds(game, sampler.sample(responder))[1].forest
        seconds += _NODE_SECONDS * len(forest.nodes)
        seconds += on_boards.span_seconds(policy) * len(forest.decisions[1 - responder])
    return NUM_TRIALS * plan.num_flops * seconds


@where_float64_works()
def lower_bound(game: Holdem, policy: JointPolicy, plan: Plan, seed: int) -> Estimate:
    """Returns the mean over the two seats of what the responder wins."""
    num_boards = len(cards.boards_of(game).streets[1])
    num_flops = min(plan.num_flops, num_boards)
    won = np.zeros((NUM_TRIALS, 2))
    for trial in range(NUM_TRIALS):
        rng = np.random.default_rng([seed, trial])
        flops = rng.permutation(num_boards)[:num_flops]
        sampler = TreeSampler(game, policy, plan.richness, rng)
        for responder in (0, 1):
            response = _Response(game, policy, sampler.sample(responder), responder, flops)
            won[trial, responder] = response.winnings()
            workers.report("sampling", (2 * trial + responder + 1) / won.size)
    found = estimates.of_samples(won.mean(axis=1), 0, forms_of(game).big_blind)
    return dataclasses.replace(found, is_lower_bound=True, num_flops=NUM_TRIALS * num_flops)


class _Response:
    """One seat's response on one tree and one sample of flops."""

    def __init__(
        self, game: Holdem, policy: JointPolicy, root: Branch, responder: int, flops: Ints
    ) -> None:
        rounds = _rounds(game, root)
        symmetries = cards.symmetries_of(game)
        self._responder = responder
        self._flops = flops
        self._form = RangeForm(game, symmetries, rounds)
        self._scored_form = RangeForm(game, symmetries, list(map(_with_weighted_payoffs, rounds)))
        self._rows = [_PolicyRows(policy, round_, 1 - responder) for round_ in rounds]
        self._root = chunks.cut_in_order(self._form.tree, flops, 1)
        # The choosing pass on a flop leaves the play for the scoring pass here.
        self._for_scoring: dict[Chunk, list[Floats]] = {}

    def winnings(self) -> float:
        """Returns the estimate of what the response wins in a game."""
        player = self._responder
        root = self._root
        chooser = Responder(fastest_engine(self._form.tree), self._choosing_play, root)
        scorer = Responder(fastest_engine(self._scored_form.tree), self._for_scoring.pop, root)
        choosing = ValuesByFlop(self._form, chooser, player)
        scoring = ValuesByFlop(self._form, scorer, player)
        forest = self._form.rounds[1].forest

        def keep_choices(chunk: Chunk, query: Query, values: Floats) -> None:
            choosing.take(chunk, query, values)
            best = plans.best_actions(values[:, forest.num_lines :], forest.num_actions(player))
            self._for_scoring[chunk][player] = best

        def on_flop(chunk: Chunk) -> None:
            chooser.on_chunk([Query(player)], chunk, Keeper(_is_on_flop, keep_choices))
            scorer.on_chunk([Query(player, follows=True)], chunk, Keeper(_is_on_flop, scoring.take))

        # One job runs alone first, so that the threads do not each compile the same programs.
        on_flop(root.children[0])
        workers.map_all(on_flop, root.children[1:])
        return held_out_value(choosing, scoring, self._flops)

    def _choosing_play(self, chunk: Chunk) -> list[Floats]:
        """Returns the play while the responder chooses, and keeps that for scoring."""
        player = self._responder
        form = self._form
        seating = form.seatings[chunk.depth][1 - player]
        (board,) = chunk.boards
        holes = starting_hands.hands()[seating.numbers[board, : chunk.widths[1 - player]]]
        flop = form.boards.streets[chunk.depth].cards[board]
        unused = aligned_zeros((1, form.rounds[chunk.depth].sizes[player], len(holes)), np.float32)
        choosing, scoring = (
            [block, unused] if player else [unused, block]
            for block in self._rows[chunk.depth].blocks(holes, flop)
        )
        self._for_scoring[chunk] = scoring
        return choosing


class _PolicyRows:
    """The policy's play on the branches of one round."""

    def __init__(self, policy: JointPolicy, round_: Round, player: int) -> None:
        points = [round_.forest.points[node] for node in round_.forest.decisions[player]]
        branches = [(i, branch) for i, point in enumerate(points) for branch in point.later]
        table = np.array([(i, x.lowest, x.highest, x.is_drawn) for i, x in branches], int)
        *fields, is_drawn = table.reshape(-1, 4).T
        spans = Spans([point.history for point in points], *fields)
        self._drawn = np.flatnonzero(is_drawn)
        self._play = functools.partial(on_boards.spans_by_batches, policy, spans, player)
        if round_.number and hasattr(policy, "span_play"):
            self._play = policy.span_play(spans)

    def blocks(self, holes: Ints, flop: Ints) -> list[Floats]:
        """Returns the [1, R, K] play of some hands for choosing, and that for scoring.

        In scoring, a typical branch pays nothing. It takes what the drawn one leaves of their
        stratum, so that the probabilities sum to 1.
        """
        choosing, kinds = self._play(holes, flop)
        scoring = choosing.copy()
        scoring[self._drawn - 1] -= choosing[self._drawn]
        choosing[self._drawn] *= _TRACE
        blocks = [aligned_zeros((1, len(scoring), len(holes)), np.float32) for _ in range(2)]
        for block, rows in zip(blocks, (choosing, scoring), strict=True):
            rows.take(kinds, 1, block[0], "clip")
        return blocks


def _rounds(game: Holdem, root: Branch) -> list[Round]:
    return list_rounds(game.rules, cards.deal_chances(game), False, root)


def _with_weighted_payoffs(round_: Round) -> Round:
    points: Sequence[Branch] = round_.forest.points
    weights = np.array([point.weight for point in points])
    nodes = round_.forest.nodes.copy()
    nodes["stake"] *= weights
    nodes["payoff"] *= weights[:, None]
    return Round(round_.number, dataclasses.replace(round_.forest, nodes=nodes))


def _is_on_flop(chunk: Chunk) -> bool:
    return chunk.depth == 1
