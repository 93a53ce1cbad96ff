"""Names for values that no static type describes. Nothing here imports JAX."""

import types
from typing import Any

PyTree = Any  # nested containers of arrays
Params = PyTree  # a network's parameters
# A Python number or an array, in code that runs both on the host and inside `jit`.
Numeric = Any
# NumPy, `jax.numpy`, or a stand-in with the functions that such code calls.
Namespace = types.ModuleType | types.SimpleNamespace
