"""Checks that a game is of a kind that we can solve, and that its chance is sound."""

import bisect
import itertools
import math
import random
import warnings

import pyspiel

from ospiel_ext import errors
from ospiel_ext.inspection import STRINGS, by_game, possible_moves, provided

TURN_BASED_WRAPPER = "turn_based_simultaneous_game"

MOST_ACTIONS = 5_000_000
_MOST_REPLAYED = 1000  # moves of one game


def check_is_game(game: object) -> None:
    """Raises unless this is a pyspiel game. Users often pass its name instead."""
    if not isinstance(game, pyspiel.Game):
        raise errors.InvalidArgumentError(
            f"Expected a game, not {game!r}. Make one with pyspiel.load_game."
        )


def turn_based(game: pyspiel.Game) -> pyspiel.Game:
    """Returns the game itself, or its turn-based form if players move at the same time."""
    check_is_game(game)
    kind = game.get_type()
    if game.num_distinct_actions() > MOST_ACTIONS:  # Even listing them would take gigabytes.
        raise errors.GameTooLargeError(
            f"{game} has {game.num_distinct_actions():,} distinct actions, and the limit is "
            f"{MOST_ACTIONS:,}. In poker, count in larger chips or use a menu of bets."
        )
    if kind.dynamics == pyspiel.GameType.Dynamics.MEAN_FIELD:
        raise errors.UnsupportedGameError(
            f"{game} is a mean-field game, which has no game tree to solve. Use the algorithms in "
            "open_spiel.python.mfg."
        )
    game = pyspiel.convert_to_turn_based(game) if is_simultaneous(game) else game
    if kind.chance_mode == pyspiel.GameType.ChanceMode.SAMPLED_STOCHASTIC:
        _check_not_sampled(game)
    return game


def is_simultaneous(game: pyspiel.Game) -> bool:
    """Returns whether players move at the same time anywhere in the game."""
    return game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS


def acting_player(state: pyspiel.State) -> int:
    """Returns who moves at a decision of a turn-based game."""
    if (player := int(state.current_player())) < 0:
        raise errors.UnsupportedGameError(
            f"No one player moves after the history {state.history()}, though {state.get_game()} "
            "has turns by its type. If players move at once, make its dynamics SIMULTANEOUS."
        )
    return player


def check_replays(game: pyspiel.Game, num_games: int, says_sampled: bool = False) -> None:
    """Refuses a game in which the same moves lead to different states, in a few random games.

    A game that says so is also believed at a chance node of one outcome, which is how OpenSpiel's
    games mark a draw of their own.
    """
    rng = random.Random(0)
    method = provided(game, *STRINGS, declared_only=True)

    def facts(state: pyspiel.State) -> object:
        if state.is_terminal() or state.is_chance_node():
            return list(state.returns()) if state.is_terminal() else chance_outcomes(state)
        player = acting_player(state)
        return player, list(state.legal_actions()), method and getattr(state, method)(player)

    for _ in range(num_games):
        state = game.new_initial_state()
        replay = game.new_initial_state()
        for _ in range(_MOST_REPLAYED):
            moves = possible_moves(state)
            is_marked = says_sampled and state.is_chance_node() and len(moves) == 1
            if is_marked or facts(state) != facts(replay):
                raise draws_its_own_chance(game)
            if not moves:
                break
            state.apply_action(action := rng.choice(moves))
            replay.apply_action(action)


def draws_its_own_chance(game: pyspiel.Game) -> errors.UnsupportedGameError:
    """Returns the error for a game that samples chance events without listing them."""
    return errors.UnsupportedGameError(
        f"{game} draws its chance events itself, so they cannot be enumerated, and CFR would solve "
        "just one draw. Use a game with explicit chance outcomes, or a reinforcement learner such "
        "as OpenSpiel's DQN."
    )


@by_game
def _check_not_sampled(game: pyspiel.Game) -> None:
    check_replays(game, 32, says_sampled=True)
    warnings.warn(
        f"{game} says that it draws its chance events itself, but 32 replays showed none that it "
        "does not list, so it is taken as it plays. If that is right, correct its chance_mode.",
        stacklevel=1,
    )


def chance_outcomes(state: pyspiel.State) -> list[tuple[int, float]]:
    """Returns a chance node's outcomes, checked to be a distribution."""
    outcomes = state.chance_outcomes()
    chances = [chance for _, chance in outcomes]
    if not math.isclose(sum(chances), 1, abs_tol=1e-6) or min(chances) < 0:
        raise errors.UnsupportedGameError(
            f"The chance outcomes after the history {state.history()} are not a probability "
            f"distribution (they sum to {sum(chances)}); correct the game's chance_outcomes()."
        )
    return outcomes


def is_impossible(state: pyspiel.State) -> bool:
    """Returns whether a chance outcome of probability 0 led to a state of a turn-based game."""
    replay = state.get_game().new_initial_state()
    for action in state.history()[len(replay.history()) :]:
        if replay.is_chance_node() and action not in possible_moves(replay):
            return True
        replay.apply_action(action)
    return False


def chance_action(state: pyspiel.State, point: float) -> int:
    """Returns the chance outcome that a uniform number from [0, 1) selects."""
    outcomes = chance_outcomes(state)
    totals = list(itertools.accumulate(chance for _, chance in outcomes))
    return outcomes[bisect.bisect_right(totals, point * totals[-1])][0]
