"""Networks and optimiser states in files. Each array is named by its path in the pytree."""

import operator
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ospiel_ext import errors
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.storage.archive import ANY_NUMBERS, Archive


def encode(tree: dict[str, PyTree]) -> dict[str, np.ndarray]:
    """Returns the tree's arrays by name."""
    return {name: np.asarray(leaf) for name, leaf in _named(tree).items()}


def decode(archive: Archive, like: dict[str, PyTree], on_device: bool = True) -> PyTree:
    """Returns the saved tree, which must have the structure and shapes of `like`."""
    expected = _named(like)
    tops = tuple(f"{top}/" for top in like)
    _check_shapes(archive, expected, tops)
    leaves = [archive.array(n, x.dtype.kind, x.shape).astype(x.dtype) for n, x in expected.items()]
    tree = jax.tree.unflatten(jax.tree.structure(like), leaves)
    return jax.device_put(tree) if on_device else tree


def decode_at(archive: Archive, path: str, like: PyTree, on_device: bool = True) -> PyTree:
    """Like `decode`, but for the part of the saved tree at a path."""
    return decode(archive, {path: like}, on_device)[path]


def decode_buffer(archive: Archive, path: str, items: PyTree) -> dict[str, PyTree]:
    """Returns a saved result of `buffers.held`. `items` gives the shapes, but not the count."""
    first = next(iter(_named({f"{path}/items": items})))
    offered = archive.array(f"{path}/offered", "i")
    like = {
        "items": _with_length(items, len(archive.arrays[first]), drop=1),
        "offered": offered.astype(np.int64),
        "cursors": offered.astype(np.int32),
    }
    return decode_at(archive, path, like, on_device=False)


def encode_any(state: PyTree, like: PyTree) -> dict[str, np.ndarray]:
    """Returns the arrays of a user's state, or raises if `decode_any` could not restore them."""
    arrays, expected = (_as_arrays(tree) for tree in (state, like))
    for name in sorted(arrays.keys() | expected.keys()):
        now, at_first = (
            getattr(named.get(name), "shape", "absent") for named in (arrays, expected)
        )
        if now != at_first:
            raise errors.InvalidArgumentError(
                f"The state could not be loaded again, so nothing was saved: {name} is {now}, and "
                f"was {at_first} after init. Keep its structure and shapes the same, or give the "
                "algorithm its own encode and decode."
            )
    return arrays


def decode_any(archive: Archive, like: PyTree) -> PyTree:
    """Returns the state that `encode_any` wrote. Its numbers need not be finite."""
    expected = _as_arrays(like)
    _check_shapes(archive, expected, (f"{ANY_NUMBERS}/",))

    def restored(name: str, leaf: Any) -> Any:
        array = archive.arrays[name]
        if _is_typed_key(leaf):
            return jax.random.wrap_key_data(array, impl=jax.random.key_impl(leaf))
        if isinstance(leaf, bool | int | float):
            return array.item()
        return jax.device_put(array) if isinstance(leaf, jax.Array) else array.copy()

    leaves = list(map(restored, expected, jax.tree.leaves(like)))
    return jax.tree.unflatten(jax.tree.structure(like), leaves)


def stacked(trees: Sequence[PyTree]) -> PyTree:
    """Stacks pytrees of the same structure along a new first axis.

    For an empty list it returns None.
    """
    return jax.tree.map(lambda *parts: np.stack(parts), *trees) if trees else None


def unstacked(archive: Archive, path: str, like: PyTree, count: int) -> list[PyTree]:
    """Returns the `count` trees that were `stacked` at a path, in NumPy."""
    if count == 0:
        return []
    whole = decode_at(archive, path, _with_length(like, count, drop=0), on_device=False)
    return [jax.tree.map(operator.itemgetter(i), whole) for i in range(count)]


def _check_shapes(archive: Archive, expected: dict[str, Numeric], tops: tuple[str, ...]) -> None:
    """Raises unless the file's arrays below these paths are exactly the expected ones."""
    found = {name for name in archive.arrays if f"{name}/".startswith(tops)}
    for name in sorted(expected.keys() | found):
        ours, theirs = (getattr(d.get(name), "shape", "absent") for d in (expected, archive.arrays))
        if ours != theirs:
            raise errors.FileError(
                f"The file does not fit this algorithm and game: {name} is {theirs} there and "
                f"{ours} here. Load it with the code and the game that wrote it."
            )


def _as_arrays(state: PyTree) -> dict[str, np.ndarray]:
    named = _named({ANY_NUMBERS: state})
    if len(named) != len(jax.tree.leaves(state)):
        raise errors.InvalidArgumentError(
            "Two arrays of the state would have one name in a file. Use keys without slashes."
        )
    return {
        name: np.asarray(jax.random.key_data(leaf) if _is_typed_key(leaf) else leaf)
        for name, leaf in named.items()
    }


def _is_typed_key(leaf: object) -> bool:
    return isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _with_length(tree: PyTree, length: int, drop: int) -> PyTree:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct((length, *x.shape[drop:]), x.dtype), tree)


def _named(tree: PyTree, prefix: str = "") -> dict[str, Numeric]:
    """Returns the leaves in JAX's order, by their paths. `stored_as` spells out a record's keys."""

    def has_file_keys(node: object) -> bool:
        return hasattr(node, "file_keys")

    leaves: dict[str, Numeric] = {}
    for path, node in jax.tree.leaves_with_path(tree, is_leaf=has_file_keys):
        parts = [prefix, jax.tree_util.keystr(path, simple=True, separator="/")]
        name = "/".join(filter(None, parts))
        if has_file_keys(node):
            for key, field in zip(node.file_keys, node, strict=True):
                leaves |= _named(field, f"{name}/{key}")
        else:
            leaves[name] = node
    return leaves
