"""Boards in chunks, which are the unit of work and of a solver's tables.

Chunks form a tree, whose root is the first round's board. The root's children are shared among the
devices, and all the chunks below one of those stay on its device.
"""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ospiel_ext.core import hardware, limits
from ospiel_ext.ranges.tree import RangeTree, padded
from ospiel_ext.trees.tree import Ints, expand

# An exact score in JAX needs the most memory. A network's layers for one hand take as much as some
# dozens of actions do.
_BYTES_AN_ENTRY = 100
_LEAST_ROWS = 64
_WIDTH_RATIO = 1.5  # Boards get separate programs if their numbers of hands differ by this ratio.
# The second round is cut into at least this many chunks, to keep several cores busy.
_LEAST_CPU_CHUNKS = 4


@dataclasses.dataclass(eq=False)
class Chunk:
    """B boards of one round. The last real board may be repeated, as padding that has no weight."""

    depth: int  # the round's number
    boards: Ints  # [B]
    num_real: int
    widths: tuple[int, ...]  # each player's K
    device: hardware.Device
    parent: "Chunk | None"
    parent_places: Ints  # [B] where each board's earlier board is in the parent
    children: list["Chunk"] = dataclasses.field(default_factory=list)

    @property
    def real_boards(self) -> Ints:
        """The boards without the padding."""
        return self.boards[: self.num_real]

    def subtree(self) -> Iterator["Chunk"]:
        """Yields this chunk and all that lie below it, with parents first."""
        yield self
        for child in self.children:
            yield from child.subtree()


def cut(tree: RangeTree, is_tight: bool = False) -> Chunk:
    """Returns the root of chunks that hold every board, in sizes that suit the current hardware.

    Args:
        tree: the game.
        is_tight: whether to pad as little as possible. Otherwise the chunks have few distinct
            shapes, since JAX compiles a program for each.
    """
    root = _root(tree)
    parents = [root]
    for depth in range(1, len(tree.rounds)):
        parents = _add_children(tree, depth, parents, is_tight)
    return root


def cut_in_order(tree: RangeTree, boards: Ints, size: int) -> Chunk:
    """Like `cut`, for some boards of the second round, in the given order and in one shape."""
    root = _root(tree)
    size = min(size, _most_boards(tree, 1))
    widths = tuple(side.width for side in tree.rounds[1].sides)
    devices = hardware.current().local_devices()
    for number, part in enumerate(np.split(boards, range(size, len(boards), size))):
        _add_child(root, part, 0 * part, size, widths, devices[number % len(devices)])
    parents = root.children
    for depth in range(2, len(tree.rounds)):
        parents = _add_children(tree, depth, parents, False)
    return root


def _root(tree: RangeTree) -> Chunk:
    zero = np.zeros(1, int)
    widths = tuple(side.width for side in tree.rounds[0].sides)
    return Chunk(0, zero, 1, widths, hardware.current().local_devices()[0], None, zero)


def _add_children(
    tree: RangeTree, depth: int, parents: Sequence[Chunk], is_tight: bool
) -> list[Chunk]:
    """Cuts the boards of one round that follow each of the parents, and returns the new chunks."""
    chosen = hardware.current()
    first_child = tree.rounds[depth - 1].first_child
    counts = np.array([side.counts for side in tree.rounds[depth].sides])
    most = _most_boards(tree, depth)
    # A CPU's chunks are cut alike for any number of devices, so that sums over them round alike.
    num_shares = 1 if depth > 1 or chosen.cpu_fusion else len(chosen.local_devices())
    num_children = np.diff(first_child)
    common_size = _even_size(max(num_children[x.real_boards].sum() for x in parents), most)
    loads = dict.fromkeys(chosen.local_devices(), 0)
    for parent in parents:
        places, ranks = expand(num_children[parent.real_boards])
        boards = first_child[parent.real_boards][places] + ranks
        order = counts[:, boards].sum(axis=0).argsort(kind="stable")
        is_by_width = not is_tight and depth == 1 == len(tree.rounds) - 1
        pieces = []
        for group in _by_width(order, counts[:, boards]) if is_by_width else [order]:
            num_parts = num_shares * math.ceil(len(group) / (num_shares * most))
            parts = np.array_split(group, min(num_parts, len(group)))
            pieces += [
                (i // num_shares, part, group, len(parts[0])) for i, part in enumerate(parts)
            ]
        # The shapes take turns, so that their programs are compiled side by side.
        for _, part, group, group_size in sorted(pieces, key=lambda piece: piece[0]):
            if is_tight:
                size, alike = len(part), counts[:, boards[part]]
            elif depth == 1:
                size, alike = group_size, counts[:, boards[group]]
            else:
                size, alike = max(common_size, len(part)), counts
            widths = tuple(map(padded, alike.max(axis=1).tolist()))
            device = min(loads, key=loads.__getitem__) if depth == 1 else parent.device
            loads[device] += size * sum(widths)
            _add_child(parent, boards[part], places[part], size, widths, device)
    return [child for parent in parents for child in parent.children]


def _add_child(
    parent: Chunk,
    boards: Ints,
    places: Ints,
    size: int,
    widths: tuple[int, ...],
    device: hardware.Device,
) -> None:
    rows = np.minimum(np.arange(size), len(boards) - 1)
    child = Chunk(parent.depth + 1, boards[rows], len(boards), widths, device, parent, places[rows])
    parent.children.append(child)


def _by_width(order: Ints, counts: Ints) -> list[Ints]:
    """Splits boards, in ascending order of their [P, B] hands, into groups of similar numbers."""
    totals = np.maximum(counts.sum(axis=0)[order], 1)
    kinds = np.minimum(np.log(totals.max() / totals) // np.log(_WIDTH_RATIO), 2)
    return np.split(order, np.flatnonzero(np.diff(kinds)) + 1)


def _most_boards(tree: RangeTree, depth: int) -> int:
    """Returns the most boards of a round that one chunk may have on the current hardware."""
    chosen = hardware.current()
    num_boards = [len(round_.first_child) - 1 for round_ in tree.rounds]
    widths = [max(side.width for side in round_.sides) for round_ in tree.rounds]
    rows = [max(sum(round_.forest.num_rows), 1) for round_ in tree.rounds]
    entries = rows[depth] * widths[depth]
    if chosen.cpu_fusion:  # A thread holds a policy's play on a chunk and on all the chunks below.
        on_all_boards = np.prod([num_boards, widths, rows], axis=0)
        entries = on_all_boards[depth:].sum() / num_boards[depth]
        limit = math.ceil(num_boards[depth] / _LEAST_CPU_CHUNKS)
    else:  # An accelerator works on all of a chunk's boards at once.
        board_bytes = _BYTES_AN_ENTRY * max(rows[depth], _LEAST_ROWS) * widths[depth]
        limit = int(limits.working_memory() / board_bytes)
    most = min(chosen.tuning.chunk_entries // entries, chosen.tuning.chunk_boards, limit)
    return max(int(most), 1)


def _even_size(total: int, most: int) -> int:
    """Returns the size of the fewest equal pieces of at most `most` that hold `total`."""
    return math.ceil(total / math.ceil(total / most))
