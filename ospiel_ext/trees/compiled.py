"""Compiles a game into arrays, once."""

import contextlib
import contextvars
import dataclasses
import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, Generic, TypeVar

import jax
import numpy as np
import pyspiel
from jax import Array

from ospiel_ext import errors
from ospiel_ext.core import exact, limits
from ospiel_ext.games import units
from ospiel_ext.games.base import Game
from ospiel_ext.games.forms import forms_of
from ospiel_ext.games.identity import name_beside
from ospiel_ext.trees import sequence_form
from ospiel_ext.trees.loading import turn_based
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.tree import Floats, InformationStates, Ints, Tree
from ospiel_ext.trees.treeplex import level_order
from ospiel_ext.trees.walk import walk

_CACHE_SIZE = 4
_Built = TypeVar("_Built")


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class ListedGame:
    """A turn-based game with a list of its information states."""

    game: pyspiel.Game
    information_states: tuple[InformationStates, ...]  # [P]
    # Yields (player, index in I, state), at least once for every information state.
    representatives: Callable[[], Iterator[tuple[int, int, pyspiel.State]]]
    enumerated_tree: Tree | None  # None if the list was made without enumerating the histories
    has_batched_tensors: ClassVar[bool] = False  # whether tensors need no pyspiel states

    @property
    def tree(self) -> Tree:
        """Every history, for the methods that sample them."""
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
        """The scale of the game's returns, which is never 0."""
        return units.utility_range(self.game)

    def decisions(self) -> list[Any]:
        """Returns for each player a batch with one decision for each information state."""
        batches: list[Any] = [[None] * len(states.keys) for states in self.information_states]
        for player, index, state in self.representatives():
            batches[player][index] = state
        return batches

    def tensors_at(self, nodes: Ints, player: int) -> Floats:
        """Returns [n, F] a player's tensors at some nodes, if the game `has_batched_tensors`."""
        raise NotImplementedError

    def action_names(self) -> list[list[list[str]]]:
        """Returns the legal actions in words, for each player and information state."""
        names: list[Any] = [[None] * len(states.keys) for states in self.information_states]
        for player, index, state in self.representatives():
            names[player][index] = [
                state.action_to_string(player, action) for action in state.legal_actions()
            ]
        return names

    def find_in(self, game: pyspiel.Game, table_states: Sequence[InformationStates]) -> list[Ints]:
        """Returns for each player [S] where our pairs are in a table that was made for `game`."""
        found = []
        for ours, theirs in zip(self.information_states, table_states, strict=False):
            if (indices := ours.find_in(theirs, as_subset=self.is_pruned)) is not None:
                found.append(indices)
        if not len(found) == len(table_states) == len(self.information_states):
            raise errors.InvalidArgumentError(
                f"The policy or solver is for {game}, whose information states are not those of "
                f"{name_beside(self.game, str(game))}. Use it with its own game."
            )
        return found


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class CompiledGame(ListedGame):
    """A turn-based game with its sequence form, in float64."""

    host_form: SequenceForm  # in NumPy, so that making it starts no device
    sequence_indices: tuple[Ints, ...]  # for each player, [S] each pair's index in Q
    num_nodes: int

    @functools.cached_property
    def form(self) -> SequenceForm:
        """The sequence form on the CPU device."""
        with exact():
            return jax.device_put(self.host_form)

    def to_sequences(self, tables: Sequence[Floats]) -> list[Floats]:
        """Turns each player's [S] values into [Q] values, with zeros elsewhere."""
        results = []
        for table, indices, treeplex in zip(
            tables, self.sequence_indices, self.host_form.treeplexes, strict=True
        ):
            sequences = np.zeros(treeplex.legal.shape, table.dtype)
            sequences[indices] = table
            results.append(sequences)
        return results

    def to_pairs(self, tables: Sequence[Array | Floats]) -> list[Floats]:
        """Turns each player's [Q] values into [S] values."""
        by_player = zip(tables, self.sequence_indices, strict=True)
        return [np.asarray(table)[indices] for table, indices in by_player]

    def level_orders(self) -> list[Ints]:
        """Returns each player's `level_order`."""
        counts = (states.num_actions for states in self.information_states)
        return list(map(level_order, self.host_form.treeplexes, counts, self.sequence_indices))


class RecentGames(Generic[_Built]):
    """What was built for the most recent games. Policies may ask from several threads."""

    def __init__(self) -> None:
        # An entry keeps its game alive, so that the game's id is not reused. The oldest is first.
        self._entries: dict[object, tuple[pyspiel.Game, _Built]] = {}
        self._lock = threading.RLock()

    def __contains__(self, key: object) -> bool:
        return key in self._entries

    def key_of(self, game: pyspiel.Game) -> object:
        """Returns what identifies a game. Two games that were read from files can share a name."""
        if isinstance(game, Game):
            return type(game), str(game), getattr(game, "identity", None)
        return id(game)

    def get(self, key: object, game: pyspiel.Game, build: Callable[[], _Built]) -> _Built:
        """Returns the entry with this key, which is built first if there is none."""
        with self._lock:
            compiled = self._entries.pop(key)[1] if key in self._entries else build()
            self._entries[key] = game, compiled
            if len(self._entries) > _CACHE_SIZE:
                del self._entries[next(iter(self._entries))]
            return compiled


CACHE: RecentGames[CompiledGame] = RecentGames()
_impossible_outcomes = contextvars.ContextVar("impossible_outcomes", default=False)


@contextlib.contextmanager
def impossible_outcomes(are_entered: bool = True) -> Iterator[None]:
    """A context in which a compiled tree also has the chance outcomes of probability 0.

    The earliest files have rows for the states behind those outcomes.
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
        max_nodes: the most histories to accept. With None the default limit applies, unless the
            game has been compiled already.
    """
    limit = max_nodes or limits.DEFAULT_MAX_NODES
    compiled = CACHE.get(CACHE.key_of(game), game, functools.partial(_compile, game, limit))
    if max_nodes is not None and compiled.num_nodes > max_nodes:
        raise limits.too_large(game, max_nodes)
    if not isinstance(game, Game) and compiled.game is not game:
        CACHE.get(CACHE.key_of(compiled.game), compiled.game, lambda: compiled)
    if compiled.is_pruned and _impossible_outcomes.get():
        return compile_tree(compiled.game, walk(compiled.game, limit, impossible_outcomes=True))
    return compiled


def compile_if_small(game: pyspiel.Game, max_nodes: int) -> CompiledGame | None:
    """Like `compile_game`, but returns None for a game of more than `max_nodes` histories."""
    try:
        return compile_game(game, max_nodes)
    except errors.GameTooLargeError:
        return None


def compile_tree(game: pyspiel.Game, tree: Tree) -> CompiledGame:
    """Returns the compiled form of a game whose histories have been enumerated."""
    form, indices = sequence_form.from_tree(tree)
    return CompiledGame(
        game=game,
        information_states=tree.information_states,
        representatives=functools.partial(tree.representatives, game),
        enumerated_tree=tree,
        host_form=form,
        sequence_indices=indices,
        num_nodes=len(tree.player),
    )


def _compile(game: pyspiel.Game, max_nodes: int) -> CompiledGame:
    try:
        sequential = turn_based(game)
        compiled = forms_of(sequential).compile(max_nodes)
        return compiled or compile_tree(sequential, walk(sequential, max_nodes))
    except errors.ImperfectRecallError as error:
        raise errors.ImperfectRecallError(f"{error}{_recall_remedy(game)}") from None
    except pyspiel.SpielError as error:
        raise errors.UnsupportedGameError(
            f"{game} cannot be walked: {errors.cause_of(error)}. Use a game whose states list "
            "their actions and chance outcomes, or correct this one."
        ) from error


def _recall_remedy(game: pyspiel.Game) -> str:
    """Returns a sentence on why one of OpenSpiel's games lacks perfect recall, if that is known."""
    name = game.get_type().short_name
    if name.endswith("_ir"):
        return f" Here that is {name.removesuffix('_ir')}."
    return ""
