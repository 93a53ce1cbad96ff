"""A hold'em policy as rows of text: the first round, and then the states on some or all boards."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ospiel_ext import errors
from ospiel_ext.exports.rows import Listing, Row, table_rows
from ospiel_ext.games.base import View
from ospiel_ext.poker.evaluation.action_values import Dealt, RangeValues
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.capabilities import RangeGame, has_range_form, is_subgame
from ospiel_ext.poker.games.subgame.notation import parse_cards
from ospiel_ext.poker.policies.ranges import RangePolicy
from ospiel_ext.poker.policies.subgame import SubgamePolicy, subgame_policy
from ospiel_ext.poker.ranges.form import RangeForm, range_form
from ospiel_ext.poker.ranges.rounds import Round
from ospiel_ext.poker.ranges.state_keys import Cell, StateKeys
from ospiel_ext.poker.ranges.suits import NO_SYMMETRY, Symmetries
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.policies.tabulation import tabulate
from ospiel_ext.ranges import plans
from ospiel_ext.storage.atomic import PathLike
from ospiel_ext.trees.compiled import compile_game
from ospiel_ext.trees.tree import Floats, InformationStates

_MOST_STATES = 400_000  # on the later boards of an export, unless the user names the boards


class HoldemListing(Listing):
    """Lists hold'em, whose deals are not enumerated."""

    def __init__(self, game: RangeGame) -> None:
        # Without symmetries, a spot's form can hold any policy that a file has.
        self._form = listed_form(game, NO_SYMMETRY if is_subgame(game) else None)
        super().__init__(self._form.first)

    def rows(self, policy: PolicyLike, boards: Sequence[str] | None = None) -> Iterator[Row]:
        first = self.compiled
        if not self._has_boards:
            self._refuse_boards(boards)
        runouts = self._runouts(boards) if self._has_boards else []
        if (values := range_values(first.game, policy, runouts)) is None:
            raise errors.GameTooLargeError(
                f"In {first.game} only a full-width solver's own table can be written as text. "
                "Use save_policy, or `show`."
            )
        counts = [count - 4 for count in first.game.num_cards[1:-1]]
        partial_boards = dict.fromkeys(runout[:count] for runout in runouts for count in counts)
        later = (_rows_on(values, dealt) for dealt in partial_boards)
        return itertools.chain(table_rows(first, values.tables, values.first_round()), *later)

    def num_actions(self, boards: Sequence[str] | None) -> int:
        count = super().num_actions(boards)
        if not self._has_boards:
            return count
        game = self.compiled.game
        runouts = self._runouts(boards)
        hands = np.count_nonzero(game.ranges, axis=1) if is_subgame(game) else [1326, 1326]
        for round_ in self._form.later_rounds:
            cards = game.num_cards[round_.number] - 4
            num_boards = len({runout[:cards] for runout in runouts if len(runout) >= cards})
            count += num_boards * int(np.dot(round_.sizes, hands))
        return count

    def states_in_file(self, keys: Sequence[str]) -> Sequence[InformationStates]:
        """Returns each player's states of the first round, and then those of the keys on boards."""
        if not self._has_boards:
            return self.compiled.information_states
        everyone = []
        for first, cells in zip(self.compiled.information_states, self._cells(keys), strict=True):
            legal = [cell.turn.actions for cell in cells.values()]
            counts = np.append(first.num_actions, list(map(len, legal))).astype(int)
            actions = np.hstack([first.actions, *legal])
            everyone.append(InformationStates([*first.keys, *cells], counts, actions))
        return everyone

    def policy(self, keys: Sequence[str], tables: Sequence[Floats], path: PathLike) -> JointPolicy:
        game = self.compiled.game
        form = self._form
        if not has_range_form(game):
            return super().policy(keys, tables, path)
        cells = self._cells(keys)
        if not is_subgame(game) or sum(map(len, cells)) < self._num_later_states():
            raise errors.FileError(
                f"{path} has only some of the boards of {game}, so it is no whole policy. Use it "
                "as locks, or export every board."
            )
        first_states = self.compiled.information_states
        first_tables = []
        later = [
            [_uniform(form, round_, player) for player in (0, 1)] for round_ in form.later_rounds
        ]
        columns_on = functools.cache(
            lambda player, dealt: form.boards.columns(
                player, starting_hands.hands()[None], np.array([dealt])
            )[0]
        )
        for player, states in enumerate(self.states_in_file(keys)):
            table = states.normalize(tables[player])
            first_tables.append(table[: len(first_states[player].actions)])
            for key, (turn, hand, dealt) in cells[player].items():
                of_round = later[turn.node.betting.round - 1][player]
                of_round[turn.span, columns_on(player, dealt)[hand]] = table[
                    states.span(states.index[key])
                ]
        return SubgamePolicy(game, first_states, first_tables, later, NO_SYMMETRY)

    @property
    def _has_boards(self) -> bool:
        return bool(self._form.later_rounds)

    def _cells(self, keys: Sequence[str]) -> list[dict[str, Cell]]:
        """Returns for each player the states of the later rounds that have these keys."""
        finder = StateKeys(self._form)
        return [{key: cell for key in keys if (cell := finder.find_later(p, key))} for p in (0, 1)]

    def _num_later_states(self) -> float:
        """Returns how many information states a subgame has after its first round."""
        game = self.compiled.game
        if not is_subgame(game):
            return math.inf
        num_unseen = 50 - len(game.given_board)
        return sum(
            len(turns) * int(np.count_nonzero(hands)) * math.perm(num_unseen, round_.number)
            for round_ in self._form.later_rounds
            for turns, hands in zip(round_.turns, game.ranges, strict=True)
        )

    def _runouts(self, boards: Sequence[str] | None) -> list[Dealt]:
        game = self.compiled.game
        if boards is not None:
            texts = [boards] if isinstance(boards, str) else boards
            return [further_cards(game, text) for text in texts]
        if self._num_later_states() > _MOST_STATES:
            raise errors.GameTooLargeError(
                f"The boards of {game} have too many states to write as text. Name some with "
                "boards, or an empty list of them for the first round alone."
            )
        free = sorted(set(game.cards) - set(game.given_board))
        return list(itertools.permutations(free, game.rules.num_rounds - 1))


def listed_form(game: RangeGame, symmetries: Symmetries | None = None) -> RangeForm:
    """Returns the range form of any hold'em game whose first round is small enough to list."""
    if has_range_form(game):
        return range_form(game, symmetries, max_nodes=None)
    return range_form(compile_game(game).game)


def range_values(
    game: RangeGame, policy: PolicyLike, runouts: Sequence[Dealt]
) -> RangeValues | None:
    """Returns a policy's reach and values. On the flop, only a table for the game has them."""
    if is_subgame(game):
        table = subgame_policy(game, policy)
        return RangeValues(table.form, table.tables, table.later, runouts)
    form = listed_form(game)
    if not has_range_form(game):
        return RangeValues(form, tabulate(compile_game(game), policy), [], runouts)
    if isinstance(policy, RangePolicy) and policy.game.rules == game.rules:
        return RangeValues(form, tabulate(form.first, policy), policy.later, runouts)
    return None


def further_cards(game: RangeGame, text: str) -> Dealt:
    """Returns the newly dealt board cards.

    The text may list them alone, or after the cards that the game starts with.
    """
    cards = parse_cards(text)
    given = list(game.board_of(()))
    dealt = cards[len(given) :] if cards[: len(given)] == given else cards
    counts = [count - 4 for count in game.num_cards[1:-1]]
    if len(dealt) not in counts or not set(dealt) <= set(game.cards) - set(given):
        raise errors.InvalidArgumentError(
            f"A board of {game} gets {' or '.join(map(str, counts)) or 'no'} further cards that "
            f"are not on it yet, and {text!r} is not that."
        )
    return tuple(dealt)


def _uniform(form: RangeForm, round_: Round, player: int) -> Floats:
    """Returns a player's table for a later round, with equal probabilities at each decision."""
    return plans.probabilities(
        np.zeros(form.table_shape(round_, player)), round_.forest.num_actions(player)
    )


def _rows_on(values: RangeValues, dealt: Dealt) -> Iterator[Row]:
    """Yields the states of the round in which the board has these further cards."""
    game = values.game
    card_texts: dict[tuple[int, int], str] = {}
    for point, results in values.points(dealt):
        player = point.hand.betting.player
        actions = list(game.moves(point.hand))
        names = [game.name_action(point.hand, player, action) for action in actions]
        moves_text = game.describe_moves(point.hand)
        for hand in np.flatnonzero(results.is_held).tolist():
            if (player, hand) not in card_texts:
                hole = starting_hands.hands()[hand].tolist()
                cards = list(map(game.cards.index, [*hole, *hole, *dealt]))
                card_texts[player, hand] = game.describe_cards(cards, View(True, True, (player,)))
            yield Row(
                player,
                card_texts[player, hand] + moves_text,
                actions,
                names,
                results.strategy[:, hand].tolist(),
                results.reach[hand].item(),
                results.values[:, hand].tolist(),
            )
