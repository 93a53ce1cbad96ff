"""A table for a hold'em spot, with a column for each class of hands on each board."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.games.base import CHANCE
from ospiel_ext.poker.games.subgame.game import HoldemSubgame
from ospiel_ext.poker.policies import richer
from ospiel_ext.poker.ranges.form import BoardsView, RangeForm, range_form
from ospiel_ext.poker.ranges.rounds import Round, Turn
from ospiel_ext.poker.ranges.suits import NO_SYMMETRY, Symmetries
from ospiel_ext.poker.storage import range_archive
from ospiel_ext.policies import players
from ospiel_ext.policies.asking import PolicyLike, checked_row
from ospiel_ext.policies.base import StateByStatePolicy, check_playable, distribution
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.tree import Floats, InformationStates

_MOST_ASKED = 1_000_000  # The limit on the states at which a policy is queried one at a time.


class SubgamePolicy(StateByStatePolicy):
    """An OpenSpiel policy for both players. Its tables are laid out as a `RangePolicy`'s are."""

    def __init__(
        self,
        game: HoldemSubgame,
        states: Sequence[InformationStates],
        tables: Sequence[Floats],
        later: Sequence[Sequence[Floats]],
        symmetries: Symmetries,
    ) -> None:
        """`symmetries` are those by which the tables merge boards and hands."""
        super().__init__(game)
        self.states = states
        self.tables = tables
        self.later = later
        self.symmetries = symmetries

    @functools.cached_property
    def form(self) -> RangeForm:
        """The range form that the tables belong to."""
        return range_form(self.game, self.symmetries)

    def to_archive(self, game: pyspiel.Game | None) -> Archive:
        table = subgame_policy(self.game if game is None else game, self)
        return range_archive(table.form, table.states, table.tables, table.later)

    def on_boards(self, view: BoardsView) -> list[Floats]:
        """Implements `OnBoards`."""
        tables = self.later[view.round.number - 1]
        return [self.form.read(view, player, table) for player, table in enumerate(tables)]

    def _distribution(self, state: pyspiel.State, player: int) -> dict[int, float]:
        check_playable(self.game, state.get_game())
        cards, betting, _ = state.position
        if not betting.round:
            states = self.states[player]
            span = states.span(states.index[state.information_state_string()])
            return distribution(state.legal_actions(), self.tables[player][span])
        history = tuple(move.action for move in state.full_history() if move.player != CHANCE)
        turn = self.form.rounds[betting.round].turn_at[history]
        hole = np.array([[self.game.hole(cards, player)]])
        column = self.form.boards.columns(player, hole, np.array([cards[4:]])).item()
        return distribution(turn.actions, self.later[betting.round - 1][player][turn.span, column])

    def _arguments(self) -> tuple[Any, ...]:
        return self.states, self.tables, self.later, self.symmetries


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
    batched = players.batched(policy, game)
    if isinstance(batched, players.BlindPolicy):
        form = range_form(game, None, max_nodes)
        tables = [[_blind_table(form, x, p, batched) for p in (0, 1)] for x in form.rounds]
    else:
        form = range_form(game, NO_SYMMETRY, max_nodes)
        _check_number_of_states(form)
        tables = [[_asked_table(form, x, p, policy) for p in (0, 1)] for x in form.rounds]
    first_tables = [_as_pairs(form, player, table) for player, table in enumerate(tables[0])]
    states = form.first.information_states
    return SubgamePolicy(game, states, first_tables, tables[1:], form.boards.symmetries)


def _as_pairs(form: RangeForm, player: int, table: Floats) -> Floats:
    """Turns a table with a column for each class of the first round into [S] numbers."""
    classes = form.boards.streets[0].classes[player][0]
    by_place = table[:, classes[form.seatings[0][player].numbers[0]]]
    return form.first_numbers(player, by_place[None])


def _check_number_of_states(form: RangeForm) -> None:
    count = sum(
        len(turns) * form.table_shape(round_, player)[1]
        for round_ in form.rounds
        for player, turns in enumerate(round_.turns)
    )
    if count > _MOST_ASKED:
        raise errors.GameTooLargeError(
            f"This policy would have to be asked at {count:,} states of {form.game}, and the limit "
            f"is {_MOST_ASKED:,}. Judge it by `match`, or narrow the ranges."
        )


def _blind_table(
    form: RangeForm, round_: Round, player: int, policy: players.BlindPolicy
) -> Floats:
    column = np.array([share for turn in round_.turns[player] for share in policy.at(turn.actions)])
    return np.broadcast_to(column[:, None], form.table_shape(round_, player))


def _asked_table(form: RangeForm, round_: Round, player: int, policy: PolicyLike) -> Floats:
    game: Any = form.game
    street = form.boards.streets[round_.number]

    def row(turn: Turn, hand: int, dealt: Sequence[int]) -> Any:
        if (state := game.state_with(player, hand, dealt, turn.node.history)) is None:
            return [1 / len(turn.actions)] * len(turn.actions)
        return checked_row(policy, state, list(turn.actions))

    all_dealt = street.cards[:, len(game.given_board) :].tolist()
    columns = [
        [share for turn in round_.turns[player] for share in row(turn, hand, all_dealt[board])]
        for board, hand in np.argwhere(street.classes[player] >= 0).tolist()
    ]
    return np.array(columns).reshape(form.table_shape(round_, player)[::-1]).T
