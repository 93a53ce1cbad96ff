"""Scores and best responses in hold'em that has betting on a board."""

from typing import Any

import numpy as np

from ospiel_ext.algorithms.cfr.range_tables import score_of_play
from ospiel_ext.core import workers
from ospiel_ext.core.precision import where_float64_works
from ospiel_ext.evaluation.estimates import Estimate
from ospiel_ext.evaluation.exploitability import Score
from ospiel_ext.evaluation.locks import GivenLocks
from ospiel_ext.poker.evaluation import flop_samples
from ospiel_ext.poker.evaluation.range_locks import RangeLocks
from ospiel_ext.poker.evaluation.sampled_scores import estimator_for
from ospiel_ext.poker.games.capabilities import RangeGame, plays_on_boards
from ospiel_ext.poker.policies.on_ranges import as_policy, on_ranges
from ospiel_ext.poker.ranges import sizes
from ospiel_ext.poker.ranges.form import range_form
from ospiel_ext.policies import players
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.ranges import chunks, plans
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.engine import Keeper, Query
from ospiel_ext.ranges.scoring import BEST_RESPONSES, Responder, fastest_engine
from ospiel_ext.solving.run import ScoreEstimator
from ospiel_ext.trees.tree import Floats


class HoldemEvaluator:
    """Implements `RangeEvaluator`."""

    def __init__(self, game: RangeGame) -> None:
        self._game = game

    @where_float64_works()
    def score(self, policy: PolicyLike, max_nodes: int | None, locks: GivenLocks | None) -> Score:
        game = self._game
        checked = None if locks is None else RangeLocks(range_form(game, None, max_nodes), locks)
        form, play = on_ranges(game, policy, max_nodes, checked.allowed if checked else None)
        engine = fastest_engine(form.tree, checked.on(form) if checked else None)
        return score_of_play(engine, play, chunks.cut(form.tree))

    @where_float64_works()
    def best_response(self, policy: PolicyLike, max_nodes: int | None) -> JointPolicy:
        form, play = on_ranges(self._game, policy, max_nodes)
        first_tables = {}
        later = [
            [np.empty(form.table_shape(round_, player), np.float32) for player in (0, 1)]
            for round_ in form.later_rounds
        ]

        def keep_best_actions(chunk: Chunk, query: Query, values: Floats) -> None:
            player = query.player
            forest = form.rounds[chunk.depth].forest
            best = plans.best_actions(values[:, forest.num_lines :], forest.num_actions(player))
            if chunk.depth:
                form.write(chunk, player, best, later[chunk.depth - 1][player])
            else:
                first_tables[player] = form.first_numbers(player, best)

        responder = Responder(fastest_engine(form.tree), play, chunks.cut(form.tree))
        responder.values(BEST_RESPONSES, Keeper(lambda chunk: True, keep_best_actions))
        return as_policy(form, [first_tables[0], first_tables[1]], later)

    def seconds_to_score(self, policy: PolicyLike, max_nodes: int) -> float:
        game = self._game
        if not plays_on_boards(game) or sizes.num_nodes(game) > max_nodes:
            return 0.0
        cost = flop_samples.nominal_cost(game, players.batched(policy, game))
        return cost.of_all_flops() / workers.count()

    def interval(
        self, policy: Any, deadline: float, num_boards: int | None, seed: int, max_nodes: int | None
    ) -> Estimate | None:
        game = self._game
        if not plays_on_boards(game):
            return None
        batched = players.batched(policy, game)
        if not batched.answers_in_batches:
            return None
        return flop_samples.sample(game, batched, seed, num_boards, deadline, max_nodes).interval()

    def score_estimator(self) -> ScoreEstimator | None:
        return estimator_for(self._game) if plays_on_boards(self._game) else None
