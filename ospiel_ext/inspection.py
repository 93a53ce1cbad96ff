"""Finds out what a game can do by asking it, since the flags of its type can be wrong."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator
from typing import TypeVar

import pyspiel

TENSORS = ("information_state_tensor", "observation_tensor")
STRINGS = ("information_state_string", "observation_string")

_CACHE_SIZE = 8
_MOST_DEALS = 10_000  # chance events before the first decision

_Result = TypeVar("_Result")


def by_game(function: Callable[[pyspiel.Game], _Result]) -> Callable[[pyspiel.Game], _Result]:
    """Keeps the results for the latest game objects. A game's `==` compares only its string."""
    kept: dict[int, tuple[pyspiel.Game, _Result]] = {}  # Holding a game keeps its id from reuse.
    lock = threading.RLock()

    @functools.wraps(function)
    def call(game: pyspiel.Game) -> _Result:
        with lock:
            kept[id(game)] = entry = kept.pop(id(game), None) or (game, function(game))
            if len(kept) > _CACHE_SIZE:
                del kept[next(iter(kept))]
            return entry[1]

    return call


def possible_moves(state: pyspiel.State) -> list[int]:
    """Returns the legal actions, or the chance outcomes whose probability is not 0."""
    # Some games report chance as the current player of a terminal state.
    if state.is_terminal() or state.is_simultaneous_node():
        return []
    if state.is_chance_node():
        return [action for action, chance in state.chance_outcomes() if chance > 0]
    return state.legal_actions()


def provided(game: pyspiel.Game, *methods: str, declared_only: bool = False) -> str | None:
    """Returns the name of the first of these state methods that works.

    Methods that the game declares are tried first.

    Args:
        game: a turn-based game.
        *methods: some of `TENSORS` or `STRINGS`.
        declared_only: whether to leave the others untried.
    """
    kind = game.get_type()
    answers = _answers(game)
    declared = [name for name in methods if getattr(kind, f"provides_{name}")]
    for name in declared if declared_only else [*declared, *methods]:
        if name not in answers:
            works = _works(game, name)
            answers[name] = name in declared if works is None else works
        if answers[name]:
            return name
    return None


@by_game
def first_decision(game: pyspiel.Game) -> pyspiel.State | None:
    """Returns a state at which a player moves, unless chance alone ends the game first."""
    state = game.new_initial_state()
    for _ in range(_MOST_DEALS):
        if not (state.is_chance_node() and (outcomes := possible_moves(state))):
            break
        state.apply_action(outcomes[0])
    return None if state.is_terminal() or state.current_player() < 0 else state


@by_game
def _answers(game: pyspiel.Game) -> dict[str, bool]:
    return {}


def _works(game: pyspiel.Game, method: str) -> bool | None:
    if (state := first_decision(game)) is None:
        return None
    try:
        with _quiet():
            answer = getattr(state, method)(state.current_player())
    except (RuntimeError, AttributeError, TypeError):  # C++'s errors too, and NotImplementedError
        return False
    return isinstance(answer, str) if method in STRINGS else answer is not None and len(answer) > 0


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Silences OpenSpiel, which prints each error before raising it."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # A process need not have a standard error.
            stack.callback(os.close, kept := os.dup(2))
            stack.callback(os.dup2, kept, 2)
            os.dup2(stack.enter_context(open(os.devnull, "wb")).fileno(), 2)
        yield
