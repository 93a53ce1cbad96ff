"""Networks and optimiser states in files. Each array is named by its path in the pytree."""

import operator
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ospiel_ext import errors
from ospiel_ext.storage.archive import Archive


def encode(tree: dict[str, Any]) -> dict[str, np.ndarray]:
    """Returns the tree's arrays by name."""
    return {name: np.asarray(leaf) for name, leaf in _named(tree).items()}


def decode(archive: Archive, like: dict[str, Any], on_device: bool = True) -> Any:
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


def decode_at(archive: Archive, path: str, like: Any, on_device: bool = True) -> Any:
    """As `decode`, for the part of the saved tree at a path."""
    return decode(archive, {path: like}, on_device)[path]


def decode_memory(archive: Archive, path: str, items: Any) -> dict[str, Any]:
    """Returns what `memories.held` gave, however many items like these it held."""
    first = next(iter(_named({f"{path}/items": items})))
    offered = archive.array(f"{path}/offered", "i")
    like = {
        "items": _with_length(items, len(archive.arrays[first]), drop=1),
        "offered": offered.astype(np.int64),
        "cursors": offered.astype(np.int32),
    }
    return decode_at(archive, path, like, on_device=False)


def stacked(trees: Sequence[Any]) -> Any:
    """Returns trees of one structure as one, with a new first axis; None if there are none."""
    return jax.tree.map(lambda *parts: np.stack(parts), *trees) if trees else None


def unstacked(archive: Archive, path: str, like: Any, count: int) -> list[Any]:
    """Returns the `count` trees that were `stacked` at a path."""
    if count == 0:
        return []
    whole = decode_at(archive, path, _with_length(like, count, drop=0), on_device=False)
    return jax.device_put([jax.tree.map(operator.itemgetter(i), whole) for i in range(count)])


def _with_length(tree: Any, length: int, drop: int) -> Any:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct((length, *x.shape[drop:]), x.dtype), tree)


def _named(tree: dict[str, Any]) -> dict[str, Any]:
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path, simple=True, separator="/"): x for path, x in leaves}
