"""A network's first parameters. They are drawn on the host, so they are the same on any device."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import hardware, is_traced, jit, random, record, static
from ospiel_ext.networks.modules import Headed


@record
class _Shape:
    """Carries a network into `jit`. A static argument must be hashable, and a module may not be."""

    network: Headed = static()
    num_inputs: int = static()


def shapes(network: Headed, num_inputs: int) -> Params:
    """Returns the shapes of the parameters."""
    return jax.eval_shape(_by_flax, _Shape(network, num_inputs), random.key(0))


def initial_params(network: Headed, num_inputs: int, key: Numeric) -> Params:
    """Returns random parameters, with which all outputs are 0. Outside `jit` they are in NumPy.

    Compiling Flax's initialisers takes seconds. So NumPy draws the weights of our own modules,
    which say `has_plain_weights`, from normal distributions of the same variance.
    """
    if not vars(type(network.body)).get("has_plain_weights"):
        if is_traced(key):
            return _by_flax(_Shape(network, num_inputs), key)
        with hardware.using(hardware.host()):
            return jax.device_get(_by_flax(_Shape(network, num_inputs), np.asarray(key)))
    like = shapes(network, num_inputs)
    draw = functools.partial(_by_numpy, like)
    if is_traced(key):
        return jax.pure_callback(draw, like, key, vmap_method="sequential")
    return draw(key)


def _by_numpy(shapes: Params, key: Numeric) -> Params:
    rng = np.random.default_rng(np.asarray(key))

    def drawn(path: PyTree, like: PyTree) -> np.ndarray:
        normal = rng.standard_normal(like.shape, np.float32)
        if like.ndim == 1:  # An attention weight that starts below 0 would never get a gradient.
            return np.full_like(normal, path[-2].key == "attention")
        return (path[-2].key != "head") * normal / len(like) ** 0.5

    return jax.tree.map_with_path(drawn, shapes)


@jit
def _by_flax(shape: _Shape, key: Array) -> Params:
    network = shape.network
    inputs = jnp.zeros((1, shape.num_inputs))
    return network.init(random.flax_key(key), network.first_carry(inputs), inputs)
