"""Networks and optimiser states in files. Each array is named by its path in the pytree."""

from typing import Any

import jax
import numpy as np

from ospiel_ext import errors
from ospiel_ext.storage.archive import Archive


def encode(tree: dict[str, Any]) -> dict[str, np.ndarray]:
    """Returns the tree's arrays by name."""
    leaves = jax.tree.leaves_with_path(tree)
    return {
        jax.tree_util.keystr(path, simple=True, separator="/"): np.asarray(x) for path, x in leaves
    }


def decode(archive: Archive, like: dict[str, Any]) -> Any:
    """Returns the saved tree, which must have the structure and shapes of `like`."""
    expected = encode(like)
    found = {name for name in archive.arrays if name.partition("/")[0] in like}
    for name in sorted(expected.keys() | found):
        ours, theirs = (getattr(d.get(name), "shape", "absent") for d in (expected, archive.arrays))
        if ours != theirs:
            raise errors.FileError(
                f"The file does not fit this network and game: {name} is {theirs} there and {ours} "
                "here. Load it with the network and the game that wrote it."
            )
    leaves = [archive.array(n, x.dtype.kind, x.shape).astype(x.dtype) for n, x in expected.items()]
    return jax.device_put(jax.tree.unflatten(jax.tree.structure(like), leaves))
