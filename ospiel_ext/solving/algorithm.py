"""The contract of an algorithm: pure `init`, `step` and `policy` functions over a state."""

import abc
import contextlib
import functools
from collections.abc import Callable
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext import errors
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import is_traced, limits, random
from ospiel_ext.core.precision import mode_of
from ospiel_ext.evaluation.exploitability import Score, score
from ospiel_ext.games.forms import forms_of
from ospiel_ext.options import Options, option, options
from ospiel_ext.storage import archive, parameters
from ospiel_ext.storage.run_folder import CsvRow
from ospiel_ext.trees.compiled import CompiledGame, compile_if_small
from ospiel_ext.trees.loading import turn_based

State = TypeVar("State")


def max_nodes_option() -> int:
    """Declares the limit on the size of a compiled game."""
    return option(
        limits.DEFAULT_MAX_NODES, "Refuse a game of more histories.", low=1, high=2**31 - 1
    )


@options
class SolverConfig(Options):
    """The base of every algorithm's options. Declare further ones as fields, under `@options`.

    Args:
        max_nodes: the most histories to enumerate.
    """

    reads_tensors: ClassVar[bool] = False  # whether play depends on the game's tensors

    max_nodes: int = max_nodes_option()

    def with_precision_for(self, game: pyspiel.Game) -> Self:
        """Returns the options with any choice of precision that depends on the game filled in."""
        return self

    def needs_float64(self) -> bool:
        """Returns whether the devices must have float64."""
        return False

    def precision(self) -> contextlib.AbstractContextManager[None]:
        """Returns the context that sets JAX's precision while the algorithm runs."""
        return mode_of("float64" if self.needs_float64() else "float32")

    def plays_natively(self) -> bool | None:
        """Returns whether a large game is replaced by its native game; None for where it can be."""
        return None


class Counters(NamedTuple):
    """How much work a run has done."""

    iteration: int = 0
    touched_nodes: int = 0
    seconds: float = 0.0


class Algorithm(abc.ABC, Generic[State]):
    """An algorithm that has been set up for one game, and that holds no state of a run.

    A subclass defines `init`, `step` and `policy`. The state can be any pytree of arrays whose
    shapes never change. Running, scoring, saving and resuming then work as they stand.

    Attributes:
        game: the game, in its turn-based form.
        config: the options, an instance of the class's `Config`.
        is_traceable: whether `step` can run inside `jit`. If your `step` calls ordinary Python or
            pyspiel, set this to False.
        is_deterministic: whether every seed gives the same run. `compare` then makes only one.
    """

    Config: ClassVar[Any] = SolverConfig
    is_traceable = True
    is_deterministic = False
    is_scored = False  # whether runs are scored as they go, even if `compile` returns None
    least_evaluation_gap = 1  # in iterations; more where a score costs as much as an iteration
    is_sharded = False  # whether it shares its work among all devices and processes
    # Whether `advance` reuses the memory of the state that it is given. It must then leave that
    # state usable if it raises an error, and it is never interrupted.
    reuses_memory = False
    overwrites_policy = False  # whether that memory holds the policy too, and not only samples
    form: str | None = None  # which of a method's forms this is, in words, if there are several

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        """Prepares all that does not change during a run.

        Args:
            game: the game. A simultaneous game is converted.
            config: the options.
        """
        self.config = config
        self.compiled = self.compile(game)
        self.game = turn_based(game) if self.compiled is None else self.compiled.game

    @abc.abstractmethod
    def init(self, key: Array) -> State:
        """Returns the state before the first iteration.

        Args:
            key: the run's random key, `jax.random.PRNGKey(seed)`. Keep it in the state if `step`
                needs random numbers.
        """

    @abc.abstractmethod
    def step(self, state: State, t: Numeric) -> tuple[State, Numeric]:
        """Runs one iteration, and leaves the given state as it is.

        Args:
            state: the state after iteration t - 1.
            t: the iteration, counted from 1.

        Returns:
            The next state, and the number of histories that were visited.
        """

    @abc.abstractmethod
    def policy(self, state: State) -> Policy:
        """Returns the OpenSpiel policy that approaches an equilibrium, usually the average."""

    def current_policy(self, state: State) -> Policy:
        """Returns the policy that the next iteration plays. By default it is `policy`."""
        return self.policy(state)

    def compile(self, game: pyspiel.Game) -> CompiledGame | None:
        """Returns the game as arrays. With None, it is only sampled and runs are not scored."""
        return compile_if_small(game, self.config.max_nodes)

    def advance(self, state: State, done: int, count: int) -> tuple[State, Numeric]:
        """Runs `count` iterations after the first `done`. A count of 0 only compiles.

        Returns:
            The last state, and the number of histories that were visited.
        """
        if self.is_traceable:
            state, (high, low) = self._compiled_loop(state, done, count)
            return state, int(high) << 32 | int(low)
        total = 0
        for t in range(done + 1, done + count + 1):
            state, touched = self._checked_step(state, t)
            total += int(touched)
        return state, total

    def score(self, state: State) -> Score:
        """Returns the exact score of `policy`."""
        forms = forms_of(self.game)
        max_nodes = max(self.config.max_nodes, limits.DEFAULT_MAX_NODES)
        return score(forms.original, forms.for_original(self.policy(state)), max_nodes)

    def encode(self, state: State) -> archive.Contents:
        """Returns the arrays of a checkpoint, by name."""
        return parameters.encode_any(state, like=self._first_state)

    def decode(self, saved: archive.Archive, key: Array) -> State:
        """Returns the state in a checkpoint, given the run's key."""
        return parameters.decode_any(saved, like=self._first_state)

    def size_note(self, state: State) -> str | None:
        """Returns a sentence on the problem's size, which the command prints before it runs."""
        return None

    def counters_at_start(self) -> Counters:
        """Returns the work that `init`'s state stands for, which a warm start may have done."""
        return Counters()

    def is_whole(self, state: State, iteration: int) -> bool:
        """Returns whether the state is usable. It is not if a step failed after consuming it."""
        leaves = jax.tree.leaves(state) if self.reuses_memory else []
        return not any(isinstance(leaf, jax.Array) and leaf.is_deleted() for leaf in leaves)

    def episodes(self, iteration: int) -> int | None:
        """Returns the episodes that so many iterations play, if the algorithm plays episodes."""
        return None

    def loss(self, state: State) -> float | None:
        """Returns the latest training loss, which a run reports where it is not scored."""
        return None

    def num_locks(self, state: State) -> int:
        """Returns the number of states at which the best responses of `score` may not choose."""
        return 0

    def csv_tables(self, state: State) -> dict[str, list[CsvRow]]:
        """Returns the rows of any further tables for a run's folder, by name."""
        return {}

    def summary(self, state: State) -> dict[str, str]:
        """Returns any further lines for the command's result, by label."""
        return {}

    @functools.cached_property
    def _first_state(self) -> State:
        return self.init(random.key(0))

    @functools.cached_property
    def _compiled_loop(self) -> Callable[..., PyTree]:
        def one_iteration(before: Array, carry: PyTree) -> PyTree:
            state, (high, low) = carry
            new_state, touched = self._checked_step(state, before + 1)
            _check_same_shapes(type(self).__name__, state, new_state)
            new_low = low + jnp.asarray(touched).astype(jnp.uint32)  # The count has two digits.
            return new_state, (high + (new_low < low), new_low)

        def loop(state: State, done: Array, count: Array) -> PyTree:
            start = state, (jnp.uint32(0), jnp.uint32(0))
            try:
                return jax.lax.fori_loop(done, done + count, one_iteration, start)
            except jax.errors.JAXTypeError as error:
                raise errors.InvalidArgumentError(
                    f"{type(self).__name__}.step cannot run inside jit: "
                    f"{str(error).splitlines()[0]} Use jax.numpy throughout, or set "
                    "is_traceable = False in the class."
                ) from error

        return jax.jit(loop)

    def _checked_step(self, state: State, t: Numeric) -> tuple[State, Numeric]:
        result = self.step(state, t)
        if not (type(result) is tuple and len(result) == 2 and np.ndim(result[1]) == 0):
            raise errors.InvalidArgumentError(
                f"{type(self).__name__}.step must return two things: the next state, and the "
                "number of histories that it visited."
            )
        return result


class FusedAlgorithm(Algorithm[State]):
    """An algorithm whose `advance` is one compiled loop over many iterations."""

    def step(self, state: State, t: Numeric) -> tuple[State, Numeric]:
        return self.advance(_unshared(self, state), t - 1, 1)

    @abc.abstractmethod
    def advance(self, state: State, done: Numeric, count: int) -> tuple[State, Numeric]: ...


class StagedAlgorithm(Algorithm[State]):
    """An algorithm whose iteration calls several compiled programs in turn."""

    @abc.abstractmethod
    def iteration(self, state: State, t: Numeric, warm_up: bool) -> tuple[State, Numeric]:
        """Like `step`, but it may reuse memory. A warm-up does no work, and only compiles."""

    def step(self, state: State, t: Numeric) -> tuple[State, Numeric]:
        return self.iteration(_unshared(self, state), t, False)

    def advance(self, state: State, done: int, count: int) -> tuple[State, Numeric]:
        return repeat_iteration(self.iteration, state, done, count)


def repeat_iteration(
    iteration: Callable[[State, Numeric, bool], tuple[State, Numeric]],
    state: State,
    done: Numeric,
    count: int,
) -> tuple[State, Numeric]:
    """Implements `Algorithm.advance` by a function like `StagedAlgorithm.iteration`."""
    if count == 0:
        iteration(state, done + 1, True)
    total = 0
    for number in range(1, count + 1):
        state, touched = iteration(state, done + number, False)
        total += touched
    return state, total


def check_loss(loss: Numeric, whose: str, t: Numeric) -> Numeric:
    """Returns a loss, but raises if it is not finite. Inside `jit` nothing can be checked."""
    if not is_traced(loss) and not np.isfinite(loss):
        raise errors.DivergedError(
            f"The loss of {whose} is not finite in iteration {t}. The solver stays at an earlier "
            "iteration; start again with a lower learning_rate, or check your own network."
        )
    return loss


def check_finite(is_finite: Numeric, whose: str, t: Numeric) -> None:
    """Like `check_loss`, given only whether the losses were finite."""
    if not is_traced(is_finite):
        check_loss(0.0 if is_finite else np.nan, whose, t)


def _unshared(algorithm: Algorithm[State], state: State) -> State:
    """Returns a copy of the state if the algorithm would reuse its memory, and else the state."""
    if not algorithm.reuses_memory:
        return state
    return jax.tree.map(lambda leaf: leaf.copy() if isinstance(leaf, jax.Array) else leaf, state)


def _check_same_shapes(name: str, before: PyTree, after: PyTree) -> None:
    old, new = (jax.tree.map(jnp.shape, state) for state in (before, after))
    if old != new:
        raise errors.InvalidArgumentError(
            f"{name}.step must return a state with the structure and shapes that init gave, {old}, "
            f"not {new}."
        )
