"""Networks and optimiser states in files. Each array is named by its path in the pytree."""

import operator
from collections.abc import Sequence

import jax
import numpy as np

from ospiel_ext import errors
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.storage.archive import Archive

# Version 1's keys for the fields that have other names in the code. Any other field is its own key.
_FILE_KEYS = {
    "action_index": "slot",
    "buffer": "memory",
    "next_observation": "next_sight",
    "observation": "sight",
    "pending_steps": "owed",
    "train_state": "learner",
}


def encode(tree: dict[str, PyTree]) -> dict[str, np.ndarray]:
    """Returns the tree's arrays by name."""
    return {name: np.asarray(leaf) for name, leaf in _named(tree).items()}


def decode(archive: Archive, like: dict[str, PyTree], on_device: bool = True) -> PyTree:
    """Returns the saved tree, which must have the structure and shapes of `like`."""
    expected = _named(like)
    tops = tuple(f"{top}/" for top in like)
    found = {name for name in archive.arrays if f"{name}/".startswith(tops)}
    for name in sorted(expected.keys() | found):
        ours, theirs = (getattr(d.get(name), "shape", "absent") for d in (expected, archive.arrays))
        if ours != theirs:
            raise errors.FileError(
                f"The file does not fit this network and game: {name} is {theirs} there and {ours} "
                "here. Load it with the network and the game that wrote it."
            )
    leaves = [archive.array(n, x.dtype.kind, x.shape).astype(x.dtype) for n, x in expected.items()]
    tree = jax.tree.unflatten(jax.tree.structure(like), leaves)
    return jax.device_put(tree) if on_device else tree


def decode_at(archive: Archive, path: str, like: PyTree, on_device: bool = True) -> PyTree:
    """As `decode`, for the part of the saved tree at a path."""
    return decode(archive, {path: like}, on_device)[path]


def decode_buffer(archive: Archive, path: str, items: PyTree) -> dict[str, PyTree]:
    """Returns what `buffers.held` gave, however many items like these it held."""
    first = next(iter(_named({f"{path}/items": items})))
    offered = archive.array(f"{path}/offered", "i")
    like = {
        "items": _with_length(items, len(archive.arrays[first]), drop=1),
        "offered": offered.astype(np.int64),
        "cursors": offered.astype(np.int32),
    }
    return decode_at(archive, path, like, on_device=False)


def stacked(trees: Sequence[PyTree]) -> PyTree:
    """Returns trees of one structure as one, with a new first axis; None if there are none."""
    return jax.tree.map(lambda *parts: np.stack(parts), *trees) if trees else None


def unstacked(archive: Archive, path: str, like: PyTree, count: int) -> list[PyTree]:
    """Returns the `count` trees that were `stacked` at a path, in NumPy."""
    if count == 0:
        return []
    whole = decode_at(archive, path, _with_length(like, count, drop=0), on_device=False)
    return [jax.tree.map(operator.itemgetter(i), whole) for i in range(count)]


def _with_length(tree: PyTree, length: int, drop: int) -> PyTree:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct((length, *x.shape[drop:]), x.dtype), tree)


def _named(tree: dict[str, PyTree]) -> dict[str, Numeric]:
    def key(entry: object) -> str:
        name = jax.tree_util.keystr((entry,), simple=True)
        return _FILE_KEYS.get(name, name) if isinstance(entry, jax.tree_util.GetAttrKey) else name

    return {"/".join(map(key, path)): x for path, x in jax.tree.leaves_with_path(tree)}
