"""Compiles poker games into arrays without stepping through their states."""

import dataclasses
import functools
import math
import sys

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.core import limits
from ospiel_ext.poker.games.capabilities import (
    RangeGame,
    has_range_form,
    is_subgame,
    plays_by_class,
    plays_on_boards,
)
from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.poker.games.poker import PokerGame
from ospiel_ext.poker.games.starting_hands import NUM_CLASSES
from ospiel_ext.poker.games.subgame.game import HoldemSubgame
from ospiel_ext.poker.games.universal.recognition import native_game
from ospiel_ext.poker.ranges import preflop, sizes, spots, subgame
from ospiel_ext.poker.ranges.form import RangeForm
from ospiel_ext.poker.ranges.poker_tree import poker_tree
from ospiel_ext.poker.ranges.public_tree import PublicTree, public_tree
from ospiel_ext.trees.compiled import CACHE, CompiledGame, compile_game, compile_tree
from ospiel_ext.trees.walk import walk


@dataclasses.dataclass(frozen=True, eq=False)
class CompiledHoldem(CompiledGame):
    """The first round of hold'em, built from its betting without enumerating the deals."""

    betting_tree: PublicTree
    later_rounds: RangeForm | None  # The other fields leave these rounds out. None before the flop.

    def decisions(self) -> list[spots.Spots]:
        return [spots.of_classes(self.game, self.betting_tree, player) for player in (0, 1)]

    def action_names(self) -> list[list[list[str]]]:
        game = self.game
        names = []
        for player, states in enumerate(self.information_states):
            nodes = np.flatnonzero(self.betting_tree.player == player)
            of_player = []
            for node in nodes:  # Each betting node has one information state for each hand.
                hand = self.betting_tree.hands[node]
                words = [game.name_action(hand, player, action) for action in game.moves(hand)]
                of_player += [words] * (len(states.keys) // len(nodes))
            names.append(of_player)
        return names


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


def compile_ranges(
    game: RangeGame, max_nodes: int | None = None
) -> tuple[CompiledHoldem, RangeForm]:
    """Returns the first round and the later rounds of hold'em that has betting on a board.

    Args:
        game: the game.
        max_nodes: the limit on the number of betting nodes times the hands on one board.
    """
    key = RangeForm, CACHE.key_of(game)
    limit = max_nodes or limits.DEFAULT_MAX_NODES
    if not isinstance(game, HoldemSubgame):
        sizes.check_nodes(game, limit)
    elif limit < sys.maxsize or key not in CACHE:
        subgame.check_size(game, limit)
    first = CACHE.get(key, game, functools.partial(_compile_first_round, game))
    assert isinstance(first, CompiledHoldem)
    assert first.later_rounds is not None
    return first, first.later_rounds


def compile_holdem(game: RangeGame) -> CompiledHoldem:
    """Returns hold'em, with or without betting on a board, as a full-width solver holds it."""
    compiled = compile_ranges(game)[0] if has_range_form(game) else compile_game(game)
    assert isinstance(compiled, CompiledHoldem)
    return compiled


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


def _compile_first_round(game: RangeGame) -> CompiledHoldem:
    if not isinstance(game, HoldemSubgame):
        return _compile_preflop(game, sys.maxsize)
    public = public_tree(game, sys.maxsize, lambda dealt: 1, first_round=True)
    states, form, indices, later = subgame.first_round(game, public)
    representatives = functools.partial(subgame.representatives, game, public)
    num_nodes = later.ranges.shape[1] * len(public.player)
    return CompiledHoldem(
        game, states, form, indices, num_nodes, representatives, None, public, later
    )


def _compile_preflop(game: Holdem, max_nodes: int) -> CompiledHoldem:
    # A betting node takes the work and memory of one history for each class of hands.
    public = public_tree(game, max_nodes, lambda dealt: NUM_CLASSES, first_round=True)
    states, form, indices, later = preflop.class_form(game, public)
    representatives = functools.partial(preflop.representatives, game, public)
    num_nodes = NUM_CLASSES * len(public.player)
    return CompiledHoldem(
        game, states, form, indices, num_nodes, representatives, None, public, later
    )
