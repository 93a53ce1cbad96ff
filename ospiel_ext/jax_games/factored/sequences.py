"""The contract of a factored game: two players' sequences, and the payoffs between them."""

import abc
import functools
from collections.abc import Sequence

import jax
import numpy as np
from jax import Array

from ospiel_ext.aliases import PyTree
from ospiel_ext.core import exact, jit
from ospiel_ext.trees.payoffs import Payoffs
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.tree import Ints
from ospiel_ext.trees.treeplex import Treeplex


class FactoredGame(abc.ABC):
    """A two-player zero-sum game in sequence form.

    The blocks of its treeplexes have no padding: a column is an information state, and its rows are
    the legal actions in ascending order. Files hold arrays in that layout, so it must never change.
    """

    @property
    @abc.abstractmethod
    def treeplexes(self) -> tuple[Treeplex, ...]:
        """Each player's, in NumPy."""

    @abc.abstractmethod
    def states_at(self, player: int, block: int, columns: Ints) -> PyTree:
        """Returns a batch of the game's states that look to the player like these columns."""

    @abc.abstractmethod
    def locate(self, player: int, states: PyTree) -> tuple[Ints, Ints]:
        """Returns [n] the block and [n] the column of each of a player's decisions."""

    @abc.abstractmethod
    def make_payoffs(self) -> tuple[Payoffs, ...] | None:
        """Returns each player's operator in NumPy, or None if `utilities` has to stream them."""

    @functools.cached_property
    def form(self) -> SequenceForm:
        """The sequence form on the CPU. It has no payoffs if those are streamed."""
        with exact():
            return jax.device_put(SequenceForm(self.treeplexes, self.make_payoffs() or ()))

    def utilities(self, plans: Sequence[Array]) -> list[Array]:
        """Returns for each player [Q] the utility of the games that end at each sequence."""
        return [_utilities(payoffs, plans) for payoffs in self.form.payoffs]


def dense_treeplex(parents: Sequence[Ints], widths: Sequence[int]) -> Treeplex:
    """Returns the treeplex of blocks with these [n] parents, and these numbers of actions."""
    shapes = tuple((width, len(block)) for width, block in zip(widths, parents, strict=True))
    legal = np.ones(block_starts(shapes)[-1], bool)
    arrays: PyTree = tuple(block.astype(np.int32) for block in parents), legal
    return Treeplex(*arrays, shapes)  # type: ignore[call-arg]


def block_starts(shapes: Sequence[tuple[int, int]]) -> Ints:
    """Returns the index in Q at which each block begins, followed by Q itself."""
    return np.cumsum([1, *(width * count for width, count in shapes)])


@jit
def _utilities(payoffs: Payoffs, plans: Sequence[Array]) -> Array:
    return payoffs(plans)
