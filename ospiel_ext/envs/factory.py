"""Chooses a game's environment: its own array functions, its enumerated tree, or pyspiel states."""

from typing import NamedTuple

import pyspiel

from ospiel_ext import errors
from ospiel_ext.envs import encodings
from ospiel_ext.envs.environment import JaxEnvironment
from ospiel_ext.envs.host_env import Host, HostEnvironment
from ospiel_ext.envs.tree_env import observed_tree_environment, with_histories
from ospiel_ext.games.forms import forms_of
from ospiel_ext.trees.compiled import CompiledGame


class EnvironmentOptions(NamedTuple):
    """What a solver or a policy asks of an environment."""

    sized: bool = False  # whether the game's range of sized actions is one choice
    encoding: str = "game"  # one of `encodings.NAMES`
    hand_strength: bool = True  # whether hold'em's inputs include the hand's percentile
    all_in_equity: bool = False  # whether a showdown with no board seen pays its expectation
    # Whether an enumerated game's inputs are scaled by their spread over all of its states.
    standardize: bool = True
    histories: bool = False  # whether `observe_history` is needed, which costs one more walk


def make_environment(
    game: pyspiel.Game, compiled: CompiledGame | None = None, **options: object
) -> JaxEnvironment:
    """Returns the environment of a turn-based game.

    Unless the game is enumerated, its arrays are still in NumPy, and no device has been started.

    Args:
        game: the game.
        compiled: the game as arrays, if its information states are to be enumerated.
        **options: the fields of `EnvironmentOptions`.
    """
    wanted = EnvironmentOptions(**options)  # type: ignore[arg-type]
    forms = forms_of(game)
    first_sized = first_sized_action(game) if wanted.sized else None
    # This also refuses an encoding that the game does not have.
    encoding = encodings.encoding(forms.original if forms.runs_in_jit else game, wanted.encoding)
    if (native := forms.environment(compiled, wanted)) is not None:
        return native
    if compiled is None:
        return HostEnvironment(Host(game, encoding, first_sized))
    tree = observed_tree_environment(compiled, encoding, first_sized, wanted.standardize)
    return with_histories(tree, compiled, encoding) if wanted.histories else tree


def first_sized_action(game: pyspiel.Game) -> int:
    """Returns the action number from which a game's actions are amounts, as the game declares."""
    declaring = forms_of(game).native or game
    first = declaring.first_sized_action() if hasattr(declaring, "first_sized_action") else None
    if not isinstance(first, int) or not 0 <= first < game.num_distinct_actions():
        raise errors.UnsupportedGameError(
            f"{game} declares no range of sized actions. Use no-limit Leduc, hold'em with "
            "abstraction=none or bettingAbstraction=fullgame, or deep_cfr; or give your own game "
            "a method first_sized_action() that returns the action number from which actions are "
            "amounts."
        )
    return first
