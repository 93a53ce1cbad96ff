"""Checks that a game keeps the promises that every solver relies on."""

import math
import random

import numpy as np
import pyspiel

from ospiel_ext.inspection import possible_moves, provided
from ospiel_ext.options import check_number
from ospiel_ext.testing.failure import require
from ospiel_ext.trees.information import key_function
from ospiel_ext.trees.loading import turn_based


def check_game(game: pyspiel.Game, num_games: int = 200, seed: int = 0) -> None:
    """Plays random games, and checks each state that they pass through.

    Chance outcomes must be distributions, and legal actions must be sorted and distinctly named.
    Lengths, returns and tensors must keep to what the game declares. The same moves must lead to
    the same state, and a clone must not share anything with its original. Information states must
    have perfect recall, and their tensors must tell states apart exactly as their strings do.

    Args:
        game: any game with explicit chance. A simultaneous game is converted.
        num_games: the random games to play. More of them find rarer faults.
        seed: the same seed plays the same games.

    Examples:
        >>> import pyspiel
        >>> from ospiel_ext.testing import check_game
        >>> check_game(pyspiel.load_game("kuhn_poker"))
    """
    game = turn_based(game)
    rng = random.Random(check_number("seed", seed, int, low=0))
    information = _InformationStates(game)
    for _ in range(check_number("num_games", num_games, int, low=1)):
        state = game.new_initial_state()
        replay = game.new_initial_state()
        pasts: list[tuple[object, ...]] = [()] * game.num_players()
        while not state.is_terminal():
            action = rng.choice(_checked_moves(state))
            if not state.is_chance_node():
                player = state.current_player()
                key = information.check(state, pasts[player])
                pasts[player] += (key, action)
            before = _facts(state)
            child = state.child(action)
            require(_facts(state) == before, f"A move in a clone changed {_at(state)}.")
            replay.apply_action(action)
            state = child
            require(
                _facts(state) == _facts(replay),
                f"The same moves gave two different results for {_at(state)}. Make every random "
                "event a chance node.",
            )
            num_decisions = sum(len(past) for past in pasts) // 2
            require(
                num_decisions <= game.max_game_length(),
                f"There are more than max_game_length={game.max_game_length()} decisions before "
                f"{_at(state)}.",
            )
        _check_returns(state)


class _InformationStates:
    """What has been seen of each information state so far."""

    def __init__(self, game: pyspiel.Game) -> None:
        self._game = game
        self._has_strings = provided(game, "information_state_string") is not None
        self._has_tensors = provided(game, "information_state_tensor") is not None
        self._key_of = key_function(game)
        self._by_key: dict[tuple[int, str], tuple[object, ...]] = {}
        self._tensor_by_string: dict[tuple[int, str], bytes] = {}
        self._string_by_tensor: dict[tuple[int, bytes], str] = {}

    def check(self, state: pyspiel.State, past: tuple[object, ...]) -> str:
        """Checks a decision, given its player's earlier keys and actions, and returns its key."""
        player = state.current_player()
        key = self._key_of(state, player)
        legal = state.legal_actions()
        first_legal, first_past = self._by_key.setdefault((player, key), (legal, past))
        require(
            legal == first_legal, f"The information state {key!r} has two sets of legal actions."
        )
        require(
            past == first_past,
            f"The information state {key!r} forgets something that player {player} knew or did "
            "earlier. Solvers need perfect recall.",
        )
        if self._has_tensors:
            self._check_tensor(state, player)
        return key

    def _check_tensor(self, state: pyspiel.State, player: int) -> None:
        tensor = np.array(state.information_state_tensor(player), np.float32)
        require(
            tensor.size == self._game.information_state_tensor_size() and np.isfinite(tensor).all(),
            f"The tensor of {_at(state)} is not finite, or not of the declared size.",
        )
        if not self._has_strings:
            return
        string = state.information_state_string(player)
        require(
            self._tensor_by_string.setdefault((player, string), tensor.tobytes())
            == tensor.tobytes(),
            f"The information state {string!r} has two tensors, so they reveal something hidden.",
        )
        other = self._string_by_tensor.setdefault((player, tensor.tobytes()), string)
        require(
            other == string,
            f"The information states {string!r} and {other!r} have the same tensor, so a network "
            "cannot tell them apart.",
        )


def _checked_moves(state: pyspiel.State) -> list[int]:
    game = state.get_game()
    if state.is_chance_node():
        chances = [chance for _, chance in state.chance_outcomes()]
        require(
            math.isclose(sum(chances), 1, abs_tol=1e-6) and min(chances) >= 0,
            f"The chance outcomes of {_at(state)} are not a distribution: {chances}.",
        )
        return possible_moves(state)
    require(0 <= state.current_player() < game.num_players(), f"No player moves at {_at(state)}.")
    legal = state.legal_actions()
    require(
        legal
        and legal == sorted(set(legal))
        and 0 <= legal[0] <= legal[-1] < game.num_distinct_actions(),
        f"The legal actions of {_at(state)}, {legal}, must be in ascending order, and below "
        f"num_distinct_actions={game.num_distinct_actions()}. There must be at least one.",
    )
    names = {state.action_to_string(state.current_player(), action) for action in legal}
    require(len(names) == len(legal), f"Two legal actions of {_at(state)} have the same name.")
    return legal


def _check_returns(state: pyspiel.State) -> None:
    game = state.get_game()
    returns = list(state.returns())
    low = game.min_utility()
    high = game.max_utility()
    require(
        len(returns) == game.num_players() and all(low - 1e-9 <= x <= high + 1e-9 for x in returns),
        f"The returns of {_at(state)}, {returns}, are not one for each player from "
        f"min_utility={low} to max_utility={high}.",
    )
    total = game.utility_sum()
    require(
        total is None or math.isclose(sum(returns), total, abs_tol=1e-6),
        f"The returns of {_at(state)}, {returns}, do not add up to utility_sum={total}.",
    )


def _facts(state: pyspiel.State) -> object:
    """Returns what two states must agree in to be the same."""
    if state.is_terminal():
        return str(state), list(state.returns())
    moves = state.chance_outcomes() if state.is_chance_node() else state.legal_actions()
    return str(state), int(state.current_player()), list(moves)


def _at(state: pyspiel.State) -> str:
    return f"the state after the history {state.history()}"
