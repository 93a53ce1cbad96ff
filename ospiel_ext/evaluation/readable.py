"""A policy as rows for people to read."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.compiled import CompiledGame
from ospiel_ext.evaluation.action_values import Dealt, RangeValues, tree_values
from ospiel_ext.evaluation.host_games import StateGames, turns
from ospiel_ext.evaluation.tabulation import tabulate
from ospiel_ext.games import starting_hands
from ospiel_ext.games.base import View
from ospiel_ext.games.capabilities import RangeGame, is_subgame
from ospiel_ext.games.subgame.notation import parse_cards
from ospiel_ext.policies import players
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.batched import batch_of, draw_actions
from ospiel_ext.policies.ranges import RangePolicy
from ospiel_ext.policies.subgame import subgame_policy
from ospiel_ext.trees.information import key_function
from ospiel_ext.trees.tree import Floats

_MOST_STATES = 400_000  # on later boards, unless those are named


class Row(NamedTuple):
    """One information state."""

    player: int
    state: str
    actions: list[int]
    names: list[str]
    probabilities: list[float]
    reach: float = math.nan
    values: Sequence[float] = ()


def all_rows(compiled: CompiledGame, policy: PolicyLike) -> Iterator[Row]:
    """Yields every information state, player by player."""
    return _rows(compiled, tabulate(compiled, policy))


def valued_rows(
    compiled: CompiledGame, policy: PolicyLike, boards: Sequence[str] | None = None
) -> Iterator[Row]:
    """As `all_rows`, with reach and values; then the states on these boards, or on all."""
    has_boards = bool(compiled.later_rounds and compiled.later_rounds.rounds)
    if boards is not None and not has_boards:
        raise errors.InvalidArgumentError(
            f"boards are for hold'em with several rounds, not {compiled.game}. Leave them out."
        )
    if compiled.enumerated_tree is not None:
        tables = tabulate(compiled, policy)
        return _rows(compiled, tables, tree_values(compiled.enumerated_tree, tables))
    runouts = _runouts(compiled, boards) if has_boards else []
    if (known := range_values(compiled, policy, runouts)) is None:
        raise errors.GameTooLargeError(
            f"In {compiled.game} only a full-width solver's own table can be written as text. "
            "Use save_policy, or `show`."
        )
    each = (own[: count - 4] for own in runouts for count in compiled.game.num_cards[1:-1])
    later = (_rows_on(known, dealt) for dealt in dict.fromkeys(each))
    return itertools.chain(_rows(compiled, known.tables, known.first_round()), *later)


def range_values(
    first: CompiledGame, policy: PolicyLike, runouts: Sequence[Dealt]
) -> RangeValues | None:
    """Returns a policy's values in hold'em; None on the flop, unless it is a table for the game."""
    if first.later_rounds is None:
        return RangeValues(first, tabulate(first, policy), [], runouts)
    if is_subgame(first.game):
        table = subgame_policy(first.game, policy)
        return RangeValues(first, table.tables, table.later, runouts)
    if isinstance(policy, RangePolicy) and policy.game.rules == first.game.rules:
        return RangeValues(first, tabulate(first, policy), policy.later, runouts)
    return None


def further_cards(game: RangeGame, text: str) -> Dealt:
    """Returns the cards that a board is dealt, written alone or after those that it starts with."""
    cards, given = parse_cards(text), list(game.board_of(()))
    dealt = cards[len(given) :] if cards[: len(given)] == given else cards
    counts = [count - 4 for count in game.num_cards[1:-1]]
    if len(dealt) not in counts or not set(dealt) <= set(game.cards) - set(given):
        raise errors.InvalidArgumentError(
            f"A board of {game} gets {' or '.join(map(str, counts)) or 'no'} further cards that "
            f"are not on it yet, and {text!r} is not that."
        )
    return tuple(dealt)


def num_later_states(first: CompiledGame) -> float:
    """Returns how many information states a subgame has after its first round."""
    if not (is_subgame(game := first.game) and first.later_rounds):
        return math.inf
    return sum(
        len(turns)
        * int(np.count_nonzero(hands))
        * math.perm(50 - len(game.given_board), own.number)
        for own in first.later_rounds.rounds
        for turns, hands in zip(own.turns, game.ranges, strict=True)
    )


def num_actions(first: CompiledGame, boards: Sequence[str] | None) -> int:
    """Returns about how many pairs of a state and an action `valued_rows` has."""
    count = sum(len(states.actions) for states in first.information_states)
    if not (first.later_rounds and first.later_rounds.rounds):
        return count
    game, runouts = first.game, _runouts(first, boards)
    hands = np.count_nonzero(game.ranges, axis=1) if is_subgame(game) else [1326, 1326]
    for round_ in first.later_rounds.rounds:
        cards = game.num_cards[round_.number] - 4
        num_boards = len({runout[:cards] for runout in runouts if len(runout) >= cards})
        count += num_boards * int(np.dot(round_.sizes, hands))
    return count


def _runouts(first: CompiledGame, boards: Sequence[str] | None) -> list[Dealt]:
    game = first.game
    if boards is not None:
        return [
            further_cards(game, text) for text in ([boards] if isinstance(boards, str) else boards)
        ]
    if num_later_states(first) > _MOST_STATES:
        raise errors.GameTooLargeError(
            f"The boards of {game} have too many states to write as text. Name some with boards, "
            "or an empty list of them for the first round alone."
        )
    free = sorted(set(game.cards) - set(game.given_board))
    return list(itertools.permutations(free, game.rules.num_rounds - 1))


def _rows(
    compiled: CompiledGame, tables: Sequence[Floats], valued: Sequence[tuple[Floats, Floats]] = ()
) -> Iterator[Row]:
    names = _action_names(compiled)
    for player, states in enumerate(compiled.information_states):
        for i, key in enumerate(states.keys):
            actions, row = (x[states.span(i)].tolist() for x in (states.actions, tables[player]))
            more = (
                (valued[player][0][i], valued[player][1][states.span(i)].tolist()) if valued else ()
            )
            yield Row(player, key, actions, names[player][i], row, *more)


def _rows_on(known: RangeValues, dealt: Dealt) -> Iterator[Row]:
    game, seen = known.game, {}
    for point, found in known.points(dealt):
        player, actions = point.hand.betting.player, list(game.moves(point.hand))
        names = [game.name_action(point.hand, player, action) for action in actions]
        moves, columns = (
            game.describe_moves(point.hand),
            (found.strategy.T, found.reach, found.values.T),
        )
        for hand in np.flatnonzero(found.is_held).tolist():
            if (player, hand) not in seen:
                cards = map(game.cards.index, [*starting_hands.hands()[hand].tolist() * 2, *dealt])
                seen[player, hand] = game.describe_cards(list(cards), View(True, True, (player,)))
            yield Row(
                player,
                seen[player, hand] + moves,
                actions,
                names,
                *(x[hand].tolist() for x in columns),
            )


def rows_in_play(game: pyspiel.Game, policy: PolicyLike, count: int) -> list[Row]:
    """Returns up to `count` information states that the policy meets in play against itself."""
    key_of, rng = key_function(game), np.random.default_rng(0)
    playing = players.batched(policy, game)
    games = StateGames(game, max(1, count // min(game.max_game_length(), 20)), rng)
    rows: dict[tuple[int, str], Row] = {}
    for player, own, states in turns(games):
        table = playing.probabilities(batch_of(game, states), player)
        for state, row in zip(states, table, strict=True):
            key, legal = key_of(state, player), state.legal_actions()
            rows[player, key] = Row(player, key, legal, _names(state), row[legal].tolist())
        if len(rows) >= count:
            break
        games.apply(own, draw_actions(table, rng.random(len(own))))
    return list(rows.values())[:count]


def _names(state: pyspiel.State) -> list[str]:
    return [state.action_to_string(state.current_player(), a) for a in state.legal_actions()]


def _action_names(compiled: CompiledGame) -> list[list[list[str]]]:
    """For each player and information state, its actions in words."""
    game = compiled.game
    names: list[list[Any]] = [[None] * len(states.keys) for states in compiled.information_states]
    if (public := compiled.betting_tree) is None:
        for player, index, state in compiled.representatives():
            names[player][index] = _names(state)
        return names
    for player, own in enumerate(names):
        nodes = np.flatnonzero(public.player == player)
        for i, node in enumerate(nodes):
            hand = public.hands[node]
            words = [game.name_action(hand, player, action) for action in game.moves(hand)]
            count = len(own) // len(nodes)
            own[i * count : (i + 1) * count] = [words] * count
    return names
