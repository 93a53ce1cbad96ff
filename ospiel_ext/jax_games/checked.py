"""A `JaxGame`'s functions with fixed types, after a check that each of them can be traced."""

import contextlib
import dataclasses
import functools
import numbers
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext import errors
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import single, where_all
from ospiel_ext.jax_games.protocol import JaxGame
from ospiel_ext.options import check_number

_KINDS = {"iu": "integers", "b": "booleans", "biu": "integers", "biuf": "numbers"}


class Situation(NamedTuple):
    """A state with all that the rules say about it. In a batch each array has a first axis."""

    state: PyTree
    player: Numeric
    legal: Numeric  # [A]
    chances: Numeric  # [outcomes]
    returns: Numeric  # [P]
    key: Numeric  # [K] that of the player to move


@dataclasses.dataclass(frozen=True)
class CheckedRules:
    """The functions of one state that the package calls. It can be a static argument of `jit`."""

    game: JaxGame

    def __hash__(self) -> int:
        return id(self.game)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CheckedRules) and other.game is self.game

    @functools.cached_property
    def shapes(self) -> Situation:
        """The shapes and types of one situation."""
        with single():
            return jax.eval_shape(lambda: self.situation(self.start()))

    @functools.cached_property
    def tensor_size(self) -> int:
        """The number of a network's inputs, which is 0 if the game gives none."""
        with single():
            return jax.eval_shape(self.tensor, self.shapes.state, 0).size

    @functools.cached_property
    def has_binary_tensor(self) -> bool:
        """Whether the game gives its tensor as booleans."""
        with single():
            tensor = jax.eval_shape(self.game.tensor, self.shapes.state, jnp.int32(0))
        return getattr(tensor, "dtype", None) == np.dtype(bool)

    @property
    def num_outcomes(self) -> int:
        """The length of the vector of chances, which is 0 in a game without chance."""
        return self.shapes.chances.size

    def start(self) -> PyTree:
        """Returns the first state."""
        with self._naming("start"):
            return jax.tree.map(
                lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), self.game.start()
            )

    def step(self, state: PyTree, action: Array) -> PyTree:
        """Returns the next state, with the types of this one. A negative action changes nothing."""
        with self._naming("step"):
            after = self.game.step(state, jnp.maximum(action, 0))
        before_shapes, after_shapes = (jax.tree.map(jnp.shape, x) for x in (state, after))
        if before_shapes != after_shapes:
            raise self.fault(
                "step",
                f"must return a state with the structure and shapes that start gives, "
                f"{before_shapes}, not {after_shapes}",
            )
        return where_all(action >= 0, jax.tree.map(self._with_type_of, state, after), state)

    def player(self, state: PyTree) -> Array:
        """Returns the player to move, or chance's number, or that of the end."""
        return self._result("player", "iu", (), state).astype(jnp.int32)

    def legal(self, state: PyTree) -> Array:
        """Returns [A] which actions are legal."""
        return self._result("legal", "b", (self.game.num_actions,), state)

    def chances(self, state: PyTree) -> Array:
        """Returns [outcomes] probabilities."""
        return self._result("chances", "biuf", None, state).astype(jnp.float32)

    def returns(self, state: PyTree) -> Array:
        """Returns [P] the returns."""
        return self._result("returns", "biuf", (self.game.num_players,), state).astype(jnp.float32)

    def key(self, state: PyTree, player: Numeric) -> Array:
        """Returns [K] integers."""
        key = self._result("key", "biu", None, state, jnp.asarray(player, jnp.int32))
        if key.size == 0:
            raise self.fault("key", "must return at least one integer")
        return key.astype(jnp.int8) if key.dtype == bool else key

    def tensor(self, state: PyTree, player: Numeric) -> Array:
        """Returns [F] a network's inputs."""
        tensor = self._result("tensor", "biuf", None, state, jnp.asarray(player, jnp.int32))
        return tensor.astype(jnp.float32)

    def situation(self, state: PyTree) -> Situation:
        """Returns all that the rules say about a state."""
        player = self.player(state)
        key = self.key(state, jnp.maximum(player, 0))
        return Situation(
            state, player, self.legal(state), self.chances(state), self.returns(state), key
        )

    def fault(self, function: str, text: str) -> errors.UnsupportedGameError:
        """Returns the error for one of the game's functions, given the rest of the sentence."""
        return errors.UnsupportedGameError(f"{type(self.game).__name__}.{function} {text}.")

    def _result(
        self, function: str, kinds: str, shape: tuple[int, ...] | None, *arguments: Any
    ) -> Array:
        """Returns a function's result, if it has this shape. With no shape it is flattened."""
        with self._naming(function):
            result = jnp.asarray(getattr(self.game, function)(*arguments))
        if result.dtype.kind not in kinds or shape not in (None, result.shape):
            wanted = _KINDS[kinds] + ("" if shape is None else f" of the shape {shape}")
            found = f"{result.dtype} of the shape {result.shape}"
            raise self.fault(function, f"must return {wanted}, not {found}")
        return result.ravel() if shape is None else result

    def _with_type_of(self, before: Array, after: Numeric) -> Array:
        after = jnp.asarray(after)
        loses_fractions = after.dtype.kind == "f" and before.dtype.kind != "f"
        if loses_fractions or (before.dtype == bool and after.dtype != bool):
            raise self.fault(
                "step",
                f"puts {after.dtype} in a part of the state that start made {before.dtype}, which "
                "cannot hold it. Give the two the same type",
            )
        return after.astype(before.dtype)

    @contextlib.contextmanager
    def _naming(self, function: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
            raise self.fault(
                function,
                f"cannot be traced by JAX ({cause}). Use jax.numpy throughout, with jnp.where in "
                "place of if, and with shapes that do not depend on the state",
            ) from error


@functools.cache
def checked_rules(kind: Callable[..., JaxGame], **parameters: Any) -> CheckedRules:
    """Returns a game's rules, or raises if any function breaks the protocol.

    The same parameters give the same object, so that its programs are compiled only once.
    """
    rules = CheckedRules(kind(**parameters))
    _check_sizes(rules)
    with single():
        jax.eval_shape(rules.step, rules.shapes.state, 0)
        jax.eval_shape(rules.tensor, rules.shapes.state, 0)
    return rules


def _check_sizes(rules: CheckedRules) -> None:
    game = rules.game
    for name in ("num_players", "num_actions", "max_length"):
        if not hasattr(game, name):
            raise rules.fault(name, "is missing. Set it in the class, or in its constructor")
        check_number(f"{type(game).__name__}.{name}", getattr(game, name), int, 1, 2**31 - 1)
    bounds = game.min_return, game.max_return
    if not all(isinstance(bound, numbers.Real) for bound in bounds) or not bounds[0] <= bounds[1]:
        raise rules.fault("min_return", f"and max_return must be numbers in order, not {bounds}")
