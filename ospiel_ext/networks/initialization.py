"""A network's first parameters. They are drawn on the host, so they are the same on any device."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import hardware, jit, random, record, static
from ospiel_ext.networks.modules import MLP, AttentionLSTM, CardBackbone, Headed


@record
class _Shape:
    """Static arguments would have to be hashable, and a user's module need not be."""

    network: Headed = static()
    num_inputs: int = static()


def shapes(network: Headed, num_inputs: int) -> Params:
    """Returns the shapes of the parameters."""
    return jax.eval_shape(_by_flax, _Shape(network, num_inputs), random.key(0))


def initial_params(network: Headed, num_inputs: int, key: Numeric) -> Params:
    """Returns random parameters in NumPy, whose outputs are all 0."""
    if type(network.body) not in (MLP, CardBackbone, AttentionLSTM):
        with hardware.using(hardware.host()):
            return jax.device_get(_by_flax(_Shape(network, num_inputs), np.asarray(key)))
    rng = np.random.default_rng(np.asarray(key))  # Compiling Flax's initialisers takes seconds.

    def drawn(path: PyTree, like: PyTree) -> np.ndarray:
        normal = rng.standard_normal(like.shape, np.float32)
        if like.ndim == 1:  # An attention weight that starts below 0 would never get a gradient.
            return np.full_like(normal, path[-2].key == "attention")
        return (path[-2].key != "head") * normal / len(like) ** 0.5

    return jax.tree.map_with_path(drawn, shapes(network, num_inputs))


@jit
def _by_flax(shape: _Shape, key: Array) -> Params:
    network, inputs = shape.network, jnp.zeros((1, shape.num_inputs))
    return network.init(random.flax_key(key), network.first_carry(inputs), inputs)
