"""A table for a hold'em subgame, with a column for each hand on each board."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.games.base import CHANCE
from ospiel_ext.poker.compiled import compile_ranges
from ospiel_ext.poker.games.subgame.game import HoldemSubgame
from ospiel_ext.poker.policies import richer
from ospiel_ext.poker.ranges.chunks import Chunk
from ospiel_ext.poker.ranges.form import RangeForm
from ospiel_ext.poker.ranges.passes import Levels
from ospiel_ext.poker.ranges.rounds import History, Round
from ospiel_ext.poker.storage import range_archive
from ospiel_ext.policies import players
from ospiel_ext.policies.asking import PolicyLike, checked_row
from ospiel_ext.policies.base import StateByStatePolicy, check_playable, distribution
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.tree import Floats, InformationStates

_MOST_ASKED = 1_000_000  # states, of a policy that must be asked at each


class SubgamePolicy(StateByStatePolicy):
    """An OpenSpiel policy for both players. Its tables are laid out as a `RangePolicy`'s are."""

    def __init__(
        self,
        game: HoldemSubgame,
        states: Sequence[InformationStates],
        tables: Sequence[Floats],
        later: Sequence[Sequence[Floats]],
    ) -> None:
        super().__init__(game)
        self.states = states
        self.tables = tables
        self.later = later
        self._form: RangeForm | None = None

    def to_archive(self, game: pyspiel.Game | None) -> Archive:
        table = subgame_policy(self.game if game is None else game, self)
        return range_archive(table.game, table.states, table.tables, table.later)

    def _distribution(self, state: pyspiel.State, player: int) -> dict[int, float]:
        check_playable(self.game, state.get_game())
        cards, betting, _ = state.position
        if not betting.round:
            states = self.states[player]
            span = states.span(states.index[state.information_state_string()])
            return distribution(state.legal_actions(), self.tables[player][span])
        form = self._form = self._form or compile_ranges(self.game, sys.maxsize)[1]
        history = tuple(move.action for move in state.full_history() if move.player != CHANCE)
        turn = form.rounds[betting.round - 1].turn_at[history]
        (column,) = form.flops.find(
            np.array([self.game.hole(cards, player)]), np.array([cards[4:]])
        )
        return distribution(turn.actions, self.later[betting.round - 1][player][turn.span, column])

    def on_boards(self, round_: Round, chunk: Chunk) -> Sequence[Levels]:
        """Implements `OnBoards`."""
        return chunk.levels(round_, self.later[round_.number - 1])

    def _arguments(self) -> tuple[Any, ...]:
        return self.states, self.tables, self.later


def subgame_policy(
    game: HoldemSubgame, policy: PolicyLike, max_nodes: int | None = None
) -> SubgamePolicy:
    """Returns any policy as a table."""
    if isinstance(policy, players.AdaptedPolicy):
        policy = policy.policy
    policy = richer.for_game(policy, game)
    if isinstance(policy, SubgamePolicy):
        check_playable(policy.game, game)
        return policy
    first, form = compile_ranges(game, max_nodes)
    batched_policy = players.batched(policy, game)
    public = first.betting_tree
    is_blind = isinstance(batched_policy, players.BlindPolicy)
    turns = sum(len(r.turn_at) * form.num_classes(r) for r in form.rounds)
    if (
        not is_blind
        and (count := turns + sum(len(x.keys) for x in first.information_states)) > _MOST_ASKED
    ):
        raise errors.GameTooLargeError(
            f"This policy would have to be asked at {count:,} states of {game}, and the limit is "
            f"{_MOST_ASKED:,}. Judge it by `match`, or narrow the ranges."
        )

    def row(
        player: int, hand: int, dealt: Sequence[int], history: History, actions: Sequence[int]
    ) -> Any:
        if is_blind:
            return batched_policy.at(actions)  # type: ignore[attr-defined]
        if (state := game.state_with(player, hand, dealt, history)) is None:
            return [1 / len(actions)] * len(actions)
        return checked_row(policy, state, list(actions))

    def first_table(player: int) -> Floats:
        histories = public.histories()
        hands = np.flatnonzero(game.ranges[player]).tolist()
        nodes = [
            (histories[n], game.moves(public.hands[n]))
            for n in np.flatnonzero(public.player == player)
        ]
        return np.concatenate([row(player, hand, (), *node) for node in nodes for hand in hands])

    def later_table(round_: Round, player: int) -> Floats:
        def column(hand: int, dealt: Sequence[int]) -> list[float]:
            turns = round_.turns[player]
            return [x for t in turns for x in row(player, hand, dealt, t.node.history, t.actions)]

        shape = round_.sizes[player], form.num_classes(round_)
        if is_blind:
            return np.broadcast_to(np.array(column(0, ()))[:, None], shape)
        columns = [
            column(hand, cards[len(game.given_board) :].tolist())
            for boards in form.boards[round_.number - 1]
            for cards, classes in zip(boards.cards, boards.classes, strict=True)
            for hand in np.flatnonzero(classes >= 0).tolist()
        ]
        return np.array(columns).reshape(shape[::-1]).T

    later = [[later_table(round_, player) for player in (0, 1)] for round_ in form.rounds]
    return SubgamePolicy(game, first.information_states, [first_table(0), first_table(1)], later)
