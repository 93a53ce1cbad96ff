"""Chooses a game's environment: its enumerated tree, native hold'em, or states on the host."""

import jax
import pyspiel

from ospiel_ext.compiled import CompiledGame
from ospiel_ext.envs import encodings
from ospiel_ext.envs.environment import Environment
from ospiel_ext.envs.host_env import Host, HostEnvironment
from ospiel_ext.envs.poker_env import poker_environment
from ospiel_ext.envs.tree_env import observed_tree_environment, with_histories
from ospiel_ext.games.capabilities import first_sized_action, has_spots
from ospiel_ext.games.universal.recognition import original_game


def make_environment(
    game: pyspiel.Game,
    compiled: CompiledGame | None = None,
    *,
    sized: bool = False,
    encoding: str = "game",
    hand_strength: bool = True,
    all_in_equity: bool = False,
    on_device: bool = True,
    standardize: bool = True,
    histories: bool = False,
) -> Environment:
    """Returns the environment of a turn-based game.

    Args:
        game: the game.
        compiled: the game as arrays, if its information states are to be enumerated.
        sized: whether the game's range of sized actions is one choice.
        encoding: one of `encodings.NAMES`; hold'em has inputs of its own.
        hand_strength: whether hold'em's inputs include the hand's percentile.
        all_in_equity: whether a showdown in hold'em with no board seen pays its expectation.
        on_device: whether its arrays go there at once. If not, and not enumerated, none starts.
        standardize: whether an enumerated game's inputs are scaled by their spread over all of its
            states. If not, they are as on the host.
        histories: whether `observe_history` is needed, for which a tree is walked once more.
    """
    first_sized = first_sized_action(game) if sized else None
    code = encodings.encoding(original_game(game) if has_spots(game) else game, encoding)
    if has_spots(game):
        choices = sized, hand_strength, all_in_equity, encoding == "paper"
        env = poker_environment(game, compiled, *choices)
        return jax.device_put(env) if on_device else env
    if compiled is None:
        return HostEnvironment(Host(game, code, first_sized))
    tree = observed_tree_environment(compiled, code, first_sized, standardize)
    return with_histories(tree, compiled, code) if histories else tree
