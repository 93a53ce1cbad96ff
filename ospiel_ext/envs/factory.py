"""Chooses the arena of a game: a listed tree, native hold'em, or pyspiel states on the host."""

import pyspiel

from ospiel_ext.compiled import CompiledGame
from ospiel_ext.envs import encodings
from ospiel_ext.envs.environment import Environment, first_sized_action
from ospiel_ext.envs.holdem_arena import holdem_arena, listed_preflop_arena
from ospiel_ext.envs.host_env import Host, HostEnvironment
from ospiel_ext.envs.tree_arena import tree_arena
from ospiel_ext.games.holdem import Holdem


def make_environment(
    game: pyspiel.Game,
    compiled: CompiledGame | None = None,
    *,
    sized: bool = False,
    encoding: str = "game",
    hand_strength: bool = True,
    all_in_equity: bool = False,
) -> Environment:
    """Returns the arena of a turn-based game.

    Args:
        game: the game.
        compiled: the game as arrays, if its information states are to be listed.
        sized: whether the game's range of sized actions is one choice.
        encoding: one of `encodings.NAMES`; hold'em has inputs of its own.
        hand_strength: whether hold'em's inputs include the hand's percentile.
        all_in_equity: whether a showdown in hold'em with no board seen pays its expectation.
    """
    first_sized = first_sized_action(game) if sized else None
    code = encodings.encoding(game, encoding)
    if isinstance(game, Holdem):
        env = holdem_arena(game, sized, hand_strength, all_in_equity)
        return env if compiled is None else listed_preflop_arena(env, compiled)
    if compiled is None:
        return HostEnvironment(Host(game, code, first_sized))
    return tree_arena(compiled, code, first_sized)


def must_stay_network(game: pyspiel.Game, compiled: CompiledGame | None) -> bool:
    """Returns whether a table would lose anything: states not listed, or bets not on the menu."""
    return compiled is None or (isinstance(game, Holdem) and game.rules.pot_shares is not None)
