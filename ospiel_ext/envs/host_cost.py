"""What a game costs to step on the host, from which the default work of an iteration follows."""

import math
import random
import sys
import time
from collections.abc import Sequence
from typing import NamedTuple

import pyspiel

from ospiel_ext.core import kernels, sharding
from ospiel_ext.envs import encodings
from ospiel_ext.envs.environment import JaxEnvironment
from ospiel_ext.envs.host_env import HostEnvironment
from ospiel_ext.games.forms import forms_of
from ospiel_ext.inspection import TENSORS, by_game, provided
from ospiel_ext.options import Values
from ospiel_ext.trees import probing
from ospiel_ext.trees.loading import acting_player, chance_action

# The target time of stepping the game in one iteration, for all players together.
ITERATION_SECONDS = 2.0

_DECISIONS, _MOST_GAMES = 50, 3  # in the sample that is timed
# The seconds of a decision on a 2 GHz core: in all, for a call within Python, and for an input.
_BASE = 20e-6
_CALL = 0.25e-6
_INPUT = 0.05e-6
_DECISION_IN_JIT = 4e-6
_CLOCK_STEP = 4
# If a decision takes more seconds than this, the array work of a traversal is negligible.
_SLOW_DECISION = 1e-4
_MEMORY_BYTES = 10**9
_MOST_TRAVERSAL = 300  # decisions, for the default width of a traversal


class HostCost(NamedTuple):
    """The measured time that a game's calls take on the host."""

    decision: float  # to observe a state, copy it and move
    episode: float  # to play a whole game like that


@by_game
def host_cost(game: pyspiel.Game) -> HostCost:
    """Measures a few random games.

    The measure is a count of Python's calls, so that a seed repeats a run. The clock, rounded to a
    power of 4 times that, overrules it where it is over 4 times as high, as in a slow C++ game.
    """
    if forms_of(game).has_jax_rules:  # It is not stepped on the host, so its networks set the cost.
        decisions, games = _play(game, None)
        return HostCost(_DECISION_IN_JIT, _DECISION_IN_JIT * decisions / games)
    code = encodings.encoding(game) if provided(game, *TENSORS) else None
    calls = 0

    def count(frame: object, event: str, argument: object) -> None:
        nonlocal calls
        calls += event in ("call", "c_call")

    start = time.thread_time()
    decisions, games = _play(game, code)
    seconds = (time.thread_time() - start) / decisions
    profiler = sys.getprofile()
    if profiler is None:  # A profiler written in C could not be put back.
        sys.setprofile(count)
        try:
            _play(game, code)
        finally:
            sys.setprofile(None)
    counted = _BASE + _CALL * calls / decisions + _INPUT * (code.size if code else 0)
    (excess,) = sharding.all_reduce_max(seconds / counted)
    factor = _CLOCK_STEP ** round(math.log(excess, _CLOCK_STEP)) if excess > _CLOCK_STEP else 1
    return HostCost(factor * counted, factor * counted * decisions / games)


def affordable_decisions(game: pyspiel.Game) -> float:
    """Returns how many decisions one player's traversals may have in an iteration."""
    return ITERATION_SECONDS / host_cost(game).decision / game.num_players()


def affordable_episodes(game: pyspiel.Game, usual: int, seconds: float = ITERATION_SECONDS) -> int:
    """Returns how many episodes take this long, up to the usual number."""
    return max(1, min(usual, round(seconds / host_cost(game).episode)))


def affordable_trajectories(game: pyspiel.Game, usual: int, tensors: int) -> int:
    """Returns up to the usual number, as each needs room for the longest game's tensors."""
    size = 2 * tensors * encodings.encoding(game).size + 12 * game.num_distinct_actions()
    return max(1, min(usual, _MEMORY_BYTES // (4 * size * max(1, game.max_game_length()))))


def affordable_probes(game: pyspiel.Game) -> int:
    """Returns the number of random games from which to estimate the size of a traversal."""
    return max(4, min(probing.NUM_GAMES, int(ITERATION_SECONDS / host_cost(game).episode)))


def affordable_samples(game: pyspiel.Game, usual: int, action_bytes: int) -> int:
    """Returns a memory's size: the usual one, or less where a sample is large."""
    size = 2 * encodings.encoding(game).size + action_bytes * game.num_distinct_actions()
    return min(usual, _MEMORY_BYTES // size)


def widest_traversal(game: pyspiel.Game, widths: Sequence[int]) -> tuple[int, float]:
    """Returns the first width whose traversals are small, or else the last; and their decisions."""
    sizes = probing.traversal_sizes(game, widths, num_games=affordable_probes(game))
    most = min(_MOST_TRAVERSAL, affordable_decisions(game) / 8)
    pairs = [(width, 1 + size) for width, size in zip(widths, sizes, strict=True)]
    return next((pair for pair in pairs if pair[1] <= most + 1), pairs[-1])


def compiler_options(env: JaxEnvironment, trains: bool) -> Values:
    """Returns XLA's options. A program for a game on the host runs too briefly to repay optimizing.

    Args:
        env: the game's environment.
        trains: whether the program is mostly gradient steps, which need some optimizing.
    """
    if not isinstance(env, HostEnvironment):
        return {}
    level = int(trains or host_cost(env.host.game).decision < _SLOW_DECISION)
    return kernels.OLD_EMITTERS | {"xla_backend_optimization_level": level}


def _play(game: pyspiel.Game, code: encodings.Encoding | None) -> tuple[int, int]:
    """Plays the same random games every time. Returns the decisions, at least 1, and the games."""
    rng = random.Random(0)
    decisions = 0
    games = 0
    while decisions < _DECISIONS and games < _MOST_GAMES:
        state = game.new_initial_state()
        games = games + 1
        while not state.is_terminal():
            if state.is_chance_node():
                state.apply_action(chance_action(state, rng.random()))
                continue
            player = acting_player(state)
            if code:
                code.read(state, player)
            state = state.child(rng.choice(state.legal_actions()))
            decisions = decisions + 1
    return max(decisions, 1), games
