"""Compiles a game into arrays, once."""

import contextlib
import contextvars
import dataclasses
import functools
import math
import sys
import threading
from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np
import pyspiel
from jax import Array

from ospiel_ext import errors
from ospiel_ext.core import exact, limits
from ospiel_ext.games import units
from ospiel_ext.games.base import Game
from ospiel_ext.games.capabilities import (
    RangeGame,
    has_range_form,
    is_subgame,
    plays_by_class,
    plays_on_boards,
)
from ospiel_ext.games.holdem import Holdem
from ospiel_ext.games.identity import name_beside
from ospiel_ext.games.poker import PokerGame
from ospiel_ext.games.starting_hands import NUM_CLASSES
from ospiel_ext.games.subgame.game import HoldemSubgame
from ospiel_ext.games.universal.recognition import native_game
from ospiel_ext.ranges import preflop, sizes, subgame
from ospiel_ext.ranges.form import RangeForm
from ospiel_ext.ranges.poker_tree import poker_tree
from ospiel_ext.ranges.public_tree import PublicTree, public_tree
from ospiel_ext.trees import sequence_form
from ospiel_ext.trees.loading import turn_based
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.tree import Floats, InformationStates, Ints, Tree
from ospiel_ext.trees.treeplex import level_order
from ospiel_ext.trees.walk import walk

_CACHE_SIZE = 4


@dataclasses.dataclass(frozen=True, eq=False)
class CompiledGame:
    """A turn-based game with its sequence form, in float64."""

    game: pyspiel.Game
    information_states: tuple[InformationStates, ...]  # [P]
    host_form: SequenceForm  # in NumPy, so that making it starts no device
    sequence_indices: tuple[Ints, ...]  # for each player, [S] each pair's index in Q
    num_nodes: int
    # Yields (player, index in I, state), at least once for every information state.
    representatives: Callable[[], Iterator[tuple[int, int, pyspiel.State]]]
    enumerated_tree: Tree | None  # None where the form was built without enumerating the deals
    betting_tree: PublicTree | None = None  # what it was built from instead
    later_rounds: RangeForm | None = None  # from the flop on; the fields above leave them out

    @functools.cached_property
    def form(self) -> SequenceForm:
        """The sequence form on the CPU device."""
        with exact():
            return jax.device_put(self.host_form)

    @property
    def tree(self) -> Tree:
        """Every history, for methods that sample them."""
        if self.enumerated_tree is None:
            raise errors.GameTooLargeError(
                f"The deals of {self.game} are too many to enumerate, so this algorithm cannot "
                "run on it. A full-width solver such as dcfr solves it exactly."
            )
        return self.enumerated_tree

    @property
    def is_pruned(self) -> bool:
        """Whether a chance outcome of probability 0 was left out."""
        return self.enumerated_tree is not None and self.enumerated_tree.is_pruned

    @property
    def utility_range(self) -> float:
        """The scale of the game's returns; never 0."""
        return units.utility_range(self.game)

    def find_in(self, game: pyspiel.Game, theirs: Sequence[InformationStates]) -> list[Ints]:
        """Returns, for each player, [S] our pairs' indices in a table that was made for `game`."""
        pairs = zip(self.information_states, theirs, strict=False)
        indices = [ours.find_in(other, as_subset=self.is_pruned) for ours, other in pairs]
        found = [own for own in indices if own is not None]
        if not len(found) == len(theirs) == len(self.sequence_indices):
            raise errors.InvalidArgumentError(
                f"The policy or solver is for {game}, whose information states are not those of "
                f"{name_beside(self.game, str(game))}. Use it with its own game."
            )
        return found

    def to_sequences(self, tables: Sequence[Floats]) -> list[Floats]:
        """Turns each player's [S] values into [Q] ones, with zeros elsewhere."""
        results = []
        for table, indices, treeplex in zip(
            tables, self.sequence_indices, self.host_form.treeplexes, strict=True
        ):
            results.append(np.zeros(treeplex.legal.shape, table.dtype))
            results[-1][indices] = table
        return results

    def to_pairs(self, tables: Sequence[Array | Floats]) -> list[Floats]:
        """Turns each player's [Q] values into [S] ones."""
        return [np.asarray(t)[own] for t, own in zip(tables, self.sequence_indices, strict=True)]

    def level_orders(self) -> list[Ints]:
        """Returns each player's `level_order`."""
        counts = (states.num_actions for states in self.information_states)
        return list(map(level_order, self.host_form.treeplexes, counts, self.sequence_indices))


# The latest games, oldest first. Each entry keeps its game alive, so that its id is not reused.
_cache: dict[object, tuple[pyspiel.Game, CompiledGame]] = {}
_lock = threading.Lock()
_impossible_outcomes = contextvars.ContextVar("impossible_outcomes", default=False)


@contextlib.contextmanager
def impossible_outcomes(are_entered: bool = True) -> Iterator[None]:
    """A context in which a tree has its chance outcomes of probability 0 too.

    The files of the first release have the states behind them.
    """
    token = _impossible_outcomes.set(are_entered or _impossible_outcomes.get())
    try:
        yield
    finally:
        _impossible_outcomes.reset(token)


def compile_game(game: pyspiel.Game, max_nodes: int | None = None) -> CompiledGame:
    """Returns the game as arrays, converted to turn-based if it is simultaneous.

    Args:
        game: any game whose histories can be enumerated.
        max_nodes: the most histories to accept. With None, the default limit, unless the game has
            been compiled already.
    """
    # Only our own games are known by their string: two games read from files can share one.
    key = _key_of(game) if isinstance(game, Game) else id(game)
    limit = max_nodes or limits.DEFAULT_MAX_NODES
    if key in _cache:
        compiled = _cache[key][1]
    else:
        try:
            compiled = _compile(turn_based(game), limit)
        except errors.ImperfectRecallError as error:
            raise errors.ImperfectRecallError(f"{error}{_recall_remedy(game)}") from None
        except pyspiel.SpielError as error:
            raise errors.UnsupportedGameError(
                f"{game} cannot be walked: {errors.cause_of(error)}. Use a game whose states list "
                "their actions and chance outcomes, or correct this one."
            ) from error
    if max_nodes is not None and compiled.num_nodes > max_nodes:
        raise limits.too_large(game, max_nodes)
    _remember(key, game, compiled)
    if not isinstance(game, Game) and compiled.game is not game:
        _remember(id(compiled.game), compiled.game, compiled)
    if compiled.is_pruned and _impossible_outcomes.get():
        return _of_tree(compiled.game, walk(compiled.game, limit, impossible_outcomes=True))
    return compiled


def compile_ranges(game: RangeGame, max_nodes: int | None = None) -> tuple[CompiledGame, RangeForm]:
    """Returns hold'em with betting on a board as its first round, and the later ones.

    Args:
        game: the game.
        max_nodes: the limit on its betting's nodes times the hands on one board.
    """
    key, limit = (RangeForm, *_key_of(game)), max_nodes or limits.DEFAULT_MAX_NODES
    if not isinstance(game, HoldemSubgame):
        sizes.check_nodes(game, limit)
    elif limit < sys.maxsize or key not in _cache:
        subgame.check_size(game, limit)
    with _lock:  # A policy may ask from several threads.
        first = _cache[key][1] if key in _cache else _compile_first_round(game)
        _remember(key, game, first)
    assert first.later_rounds is not None
    return first, first.later_rounds


def compile_exactly(game: pyspiel.Game) -> CompiledGame:
    """Returns the form in which a full-width solver has the game."""
    game = native_if_large(game)
    return compile_ranges(game)[0] if has_range_form(game) else compile_game(game)


def native_if_large(game: pyspiel.Game, max_nodes: int | None = None) -> pyspiel.Game:
    """Returns the native game of a `universal_poker` game that is too large to enumerate.

    Any other game is itself. `max_nodes` is as for `compile_game`.
    """
    if (native := native_game(game)) is None or (max_nodes is None and id(game) in _cache):
        return game
    if is_subgame(native):
        return native
    try:
        deals = functools.partial(math.perm, len(native.deck))
        public_tree(native, max_nodes or limits.DEFAULT_MAX_NODES, deals)
    except errors.GameTooLargeError:
        return native
    return game


def compile_if_small(game: pyspiel.Game, max_nodes: int) -> CompiledGame | None:
    """As `compile_game`, but returns None for a game of more than `max_nodes` histories."""
    try:
        return compile_game(game, max_nodes)
    except errors.GameTooLargeError:
        return None


def _recall_remedy(game: pyspiel.Game) -> str:
    """Returns a sentence on why one of OpenSpiel's games forgets, where that is known."""
    name = game.get_type().short_name
    if name.endswith("_ir"):
        return f" Here that is {name.removesuffix('_ir')}."
    if name == "dark_hex":
        return (
            " OpenSpiel's string for dark_hex forgets the earlier counts of moves that it showed. "
            "Its tensor has no such count, so train a network with max_nodes=1."
        )
    return ""


def _key_of(game: Game) -> tuple[object, ...]:
    return type(game), str(game), getattr(game, "identity", None)  # Its files may have changed.


def _remember(key: object, game: pyspiel.Game, compiled: CompiledGame) -> None:
    _cache.pop(key, None)
    _cache[key] = (game, compiled)
    if len(_cache) > _CACHE_SIZE:
        del _cache[next(iter(_cache))]


def _compile(game: pyspiel.Game, max_nodes: int) -> CompiledGame:
    if plays_by_class(game):
        return _compile_preflop(game, max_nodes)
    if plays_on_boards(game):
        raise errors.GameTooLargeError(
            f"The histories of {game} are too many to enumerate or to write as text. A full-width "
            "solver such as dcfr solves it on ranges, and deep_cfr, dncfr and nfsp sample it. "
            "Their policies can be saved, shown and scored; judge any other by `match` or "
            "`exploitability_bound`."
        )
    if is_subgame(game):
        return _of_tree(game, _subgame_tree(game, max_nodes))
    return _of_tree(game, (poker_tree if isinstance(game, PokerGame) else walk)(game, max_nodes))


def _subgame_tree(game: HoldemSubgame, max_nodes: int) -> Tree:
    try:
        return walk(game, max_nodes)
    except errors.GameTooLargeError:
        raise errors.GameTooLargeError(
            f"{game} has more than max_nodes={max_nodes:,} histories, which this would have to "
            "enumerate. A full-width solver such as dcfr_plus solves it on ranges."
        ) from None


def _of_tree(game: pyspiel.Game, tree: Tree) -> CompiledGame:
    form, indices = sequence_form.from_tree(tree)
    representatives = functools.partial(tree.representatives, game)
    return CompiledGame(
        game, tree.information_states, form, indices, len(tree.player), representatives, tree
    )


def _compile_first_round(game: RangeGame) -> CompiledGame:
    if not isinstance(game, HoldemSubgame):
        return _compile_preflop(game, sys.maxsize)
    public = public_tree(game, sys.maxsize, lambda dealt: 1, first_round=True)
    states, form, indices, later = subgame.first_round(game, public)
    representatives = functools.partial(subgame.representatives, game, public)
    num_nodes = later.ranges.shape[1] * len(public.player)
    return CompiledGame(
        game, states, form, indices, num_nodes, representatives, None, public, later
    )


def _compile_preflop(game: Holdem, max_nodes: int) -> CompiledGame:
    # The work and memory of a betting node are those of one history for each class of hands.
    public = public_tree(game, max_nodes, lambda dealt: NUM_CLASSES, first_round=True)
    states, form, indices, later = preflop.class_form(game, public)
    representatives = functools.partial(preflop.representatives, game, public)
    num_nodes = NUM_CLASSES * len(public.player)
    return CompiledGame(
        game, states, form, indices, num_nodes, representatives, None, public, later
    )
