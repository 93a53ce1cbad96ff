"""Scores and best responses in hold'em that has betting on a board."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ospiel_ext.core import workers
from ospiel_ext.core.precision import where_float64_works
from ospiel_ext.evaluation.estimates import Estimate
from ospiel_ext.evaluation.exploitability import Score
from ospiel_ext.evaluation.locks import GivenLocks
from ospiel_ext.evaluation.responses import pure_tables
from ospiel_ext.poker.compiled import CompiledHoldem, compile_ranges, too_many_histories
from ospiel_ext.poker.evaluation import flop_samples, kernel_scores
from ospiel_ext.poker.evaluation.board_locks import BoardLocks
from ospiel_ext.poker.evaluation.range_scores import Member, Responder, members_of
from ospiel_ext.poker.evaluation.sampled_scores import SampledScores
from ospiel_ext.poker.games.capabilities import RangeGame, is_subgame, plays_on_boards
from ospiel_ext.poker.policies.ranges import RangePolicy
from ospiel_ext.poker.policies.subgame import SubgamePolicy, subgame_policy
from ospiel_ext.poker.ranges import sizes
from ospiel_ext.poker.ranges.chunks import Chunk
from ospiel_ext.poker.ranges.passes import Levels
from ospiel_ext.poker.ranges.rounds import Round
from ospiel_ext.policies import players
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.base import JointPolicy


class HoldemEvaluator:
    """Implements `RangeEvaluator`."""

    def __init__(self, game: RangeGame) -> None:
        self._game = game

    def members(
        self, policy: PolicyLike, max_nodes: int | None
    ) -> tuple[CompiledHoldem, list[Member]]:
        """Returns the game's first round, and each member of the policy on the range form."""
        game = self._game
        if is_subgame(game):
            first = compile_ranges(game, max_nodes)[0]
            table = subgame_policy(game, policy, max_nodes)
            return first, [Member(1.0, first.to_sequences(table.tables), table.on_boards)]
        batched = players.batched(policy, game)
        if not batched.answers_in_batches:
            raise too_many_histories(game)
        first = compile_ranges(game, max_nodes)[0]
        with where_float64_works():
            return first, members_of(first, batched)

    def score(self, policy: PolicyLike, max_nodes: int | None, locks: GivenLocks | None) -> Score:
        if is_subgame(self._game) and locks is None and kernel_scores.can_score():
            compile_ranges(self._game, max_nodes)  # It refuses a spot that is past the limit.
            table = subgame_policy(self._game, policy, max_nodes)
            return kernel_scores.score_policy(self._game, table)
        first, members = self.members(policy, max_nodes)
        laid_out = None if locks is None else BoardLocks(first, locks)
        with where_float64_works():
            return Responder(first.form, first.later_rounds, members, laid_out).score()

    def best_response(self, policy: PolicyLike, max_nodes: int | None) -> JointPolicy:
        first, members = self.members(policy, max_nodes)
        form = first.later_rounds
        assert form is not None
        later = [
            [np.zeros((size, form.num_classes(round_)), np.float32) for size in round_.sizes]
            for round_ in form.rounds
        ]

        def keep_best_actions(round_: Round, chunk: Chunk, values: Sequence[Levels]) -> None:
            for player, table in enumerate(later[round_.number - 1]):
                whole = np.zeros((len(chunk.rows), len(table), chunk.shape.hands))
                for rows, level in zip(round_.rows[player], values[player], strict=True):
                    whole[:, rows] = level
                for span in (turn.span for turn in round_.turns[player]):
                    ranks = np.arange(span.stop - span.start)[:, None]
                    whole[:, span] = whole[:, span].argmax(axis=1, keepdims=True) == ranks
                chunk.write(table, np.arange(len(table)), whole)

        with where_float64_works():
            values = Responder(first.form, form, members).action_values(False, keep_best_actions)
        kind = SubgamePolicy if is_subgame(self._game) else RangePolicy
        return kind(first.game, first.information_states, pure_tables(first, values), later)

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

    def score_estimator(self) -> SampledScores | None:
        return SampledScores(self._game) if plays_on_boards(self._game) else None
