"""A network's first parameters. They are drawn on the host, so they are the same on any device."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import hardware, jit, random
from ospiel_ext.networks.modules import MLP, AttentionLSTM, CardBackbone, Headed


def shapes(network: Headed, num_inputs: int) -> Params:
    """Returns the shapes of the parameters."""
    return jax.eval_shape(functools.partial(_by_flax, network, num_inputs), random.key(0))


def initial_params(network: Headed, num_inputs: int, key: Numeric) -> Params:
    """Returns random parameters in NumPy, whose outputs are all 0."""
    if type(network.body) not in (MLP, CardBackbone, AttentionLSTM):
        with hardware.using(hardware.host()):
            return jax.device_get(_by_flax(network, num_inputs, np.asarray(key)))
    rng = np.random.default_rng(np.asarray(key))  # Compiling Flax's initialisers takes seconds.

    def drawn(path: PyTree, like: PyTree) -> np.ndarray:
        if like.ndim == 1:  # An attention weight that starts below 0 would never get a gradient.
            return np.full(like.shape, path[-2].key == "attention", np.float32)
        normal = rng.standard_normal(like.shape, np.float32)
        return (path[-2].key != "head") * normal / len(like) ** 0.5

    return jax.tree.map_with_path(drawn, shapes(network, num_inputs))


@functools.partial(jit, static_argnums=(0, 1))
def _by_flax(network: Headed, num_inputs: int, key: Array) -> Params:
    inputs = jnp.zeros((1, num_inputs))
    return network.init(random.flax_key(key), network.first_carry(inputs), inputs)
