"""Compiles poker games into arrays without stepping through their states."""

import dataclasses
import functools
import math

import pyspiel

from ospiel_ext import errors
from ospiel_ext.core import limits
from ospiel_ext.poker.games.capabilities import (
    is_subgame,
    plays_by_class,
    plays_on_boards,
)
from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.poker.games.poker import PokerGame
from ospiel_ext.poker.games.starting_hands import NUM_CLASSES
from ospiel_ext.poker.games.universal.recognition import native_game
from ospiel_ext.poker.ranges import preflop
from ospiel_ext.poker.ranges.first_round import FirstRound, first_round
from ospiel_ext.poker.ranges.poker_tree import poker_tree
from ospiel_ext.poker.ranges.public_tree import public_tree
from ospiel_ext.trees.compiled import CACHE, CompiledGame, compile_tree
from ospiel_ext.trees.walk import walk


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class CompiledHoldem(FirstRound, CompiledGame):
    """Hold'em whose only betting is before the flop, compiled without enumerating the deals."""


def compile_poker(game: PokerGame, max_nodes: int) -> CompiledGame:
    """Returns the sequence form of a whole poker game, or raises if the game is too large."""
    if plays_by_class(game):
        return _compile_preflop(game, max_nodes)
    if plays_on_boards(game):
        raise too_many_histories(game)
    if not is_subgame(game):
        return compile_tree(game, poker_tree(game, max_nodes))
    try:
        return compile_tree(game, walk(game, max_nodes))
    except errors.GameTooLargeError:
        raise errors.GameTooLargeError(
            f"{game} has more than max_nodes={max_nodes:,} histories, which this would have to "
            "enumerate. A full-width solver such as dcfr_plus solves it on ranges."
        ) from None


def too_many_histories(game: pyspiel.Game) -> errors.GameTooLargeError:
    """Returns the refusal to enumerate hold'em that has betting on the flop."""
    return errors.GameTooLargeError(
        f"The histories of {game} are too many to enumerate or to write as text. A full-width "
        "solver such as dcfr solves it on ranges, and deep_cfr, dncfr and nfsp sample it. "
        "Their policies can be saved, shown and scored; judge any other by `match` or "
        "`exploitability_bound`."
    )


def native_if_large(game: pyspiel.Game, max_nodes: int | None = None) -> pyspiel.Game:
    """Returns the native game of a `universal_poker` game that is too large to enumerate.

    Any other game is returned as it is. `max_nodes` means what it does in `compile_game`.
    """
    native = native_game(game)
    if native is None or (max_nodes is None and CACHE.key_of(game) in CACHE):
        return game
    if is_subgame(native):
        return native
    try:
        num_deals = functools.partial(math.perm, len(native.deck))
        public_tree(native, max_nodes or limits.DEFAULT_MAX_NODES, num_deals)
    except errors.GameTooLargeError:
        return native
    return game


def _compile_preflop(game: Holdem, max_nodes: int) -> CompiledHoldem:
    first = first_round(game, max_nodes)
    form, indices = preflop.class_form(first)
    num_nodes = NUM_CLASSES * len(first.betting_tree.player)
    return CompiledHoldem(
        **vars(first), host_form=form, sequence_indices=indices, num_nodes=num_nodes
    )
