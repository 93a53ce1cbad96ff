"""The networks' bodies. A linear head on top gives each algorithm the outputs that it needs."""

import functools
from collections.abc import Callable, Sequence

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext import errors, registry
from ospiel_ext.aliases import Params, PyTree
from ospiel_ext.options import call_with_offered


class MLP(nn.Module):
    """Dense layers."""

    width: int
    num_layers: int = 2
    leak: float = 0.0  # the activation's slope below 0
    tapered: bool = False  # whether every other layer is half as wide

    has_plain_weights = True  # See `initialization.initial_params`.

    @nn.compact
    def __call__(self, inputs: Array, biases: Sequence[Array] = ()) -> Array:
        """`biases`, if given, has for each layer a further bias for each row of the inputs."""
        for i in range(self.num_layers):
            name = ("first", "second", f"layer{i}")[min(i, 2)]
            width = -(-self.width // 2) if self.tapered and i % 2 else self.width
            inputs = nn.Dense(width, name=name)(inputs)
            inputs = relu(inputs + biases[i] if biases else inputs, self.leak)
        return inputs


class DenseWeights(nn.Module):
    """A dense layer's parameters."""

    shape: tuple[int, int]

    @nn.compact
    def __call__(self) -> Params:
        kernel = self.param("kernel", nn.initializers.lecun_normal(), self.shape)
        return {"kernel": kernel, "bias": self.param("bias", nn.initializers.zeros, self.shape[1:])}


class AttentionLSTM(nn.RNNCellBase):
    """One step of the DNCFR paper's LSTM with attention (equation 8, before the head).

    The attention embedding is a running sum, so it is part of the carry. With `dense_width`, the
    cell sits between two dense layers, the first of which also feeds the second directly: a few
    gradient steps fit that far more closely than they fit the bare cell.
    """

    width: int
    dense_width: int = 0

    has_plain_weights = True

    @nn.compact
    def __call__(self, carry: PyTree, inputs: Array) -> tuple[PyTree, Array]:
        width = self.width
        dense = self.dense_width
        count = inputs.shape[-1]
        # One matrix for all gates, unlike Flax's cell, so that they are preconditioned together.
        shapes = {"gates": ((dense or count) + width, 4 * width), "attention": (width, 1)}
        shapes |= {"embedding": (count, dense), "value": (dense + width, dense)} if dense else {}
        params = {name: DenseWeights(shape, name=name)() for name, shape in shapes.items()}
        embedded, gates = self.before(params, inputs)
        carry, attended = self.step(params, carry, gates)
        return carry, self.after(params, embedded, attended)

    @nn.nowrap
    def before(self, params: Params, inputs: Array) -> tuple[Array, Array]:
        """Returns the cell's inputs and their terms of the gates, which need no earlier step."""
        if self.dense_width:
            inputs = nn.relu(affine(params["embedding"], inputs))
        return inputs, inputs @ params["gates"]["kernel"][: -self.width] + params["gates"]["bias"]

    @nn.nowrap
    def step(self, params: Params, carry: PyTree, gates: Array) -> tuple[PyTree, Array]:
        """Returns the next carry, and the attention embedding."""
        gates += carry[1] @ params["gates"]["kernel"][-self.width :]
        attention = functools.partial(affine, params["attention"])
        carry = attention_lstm_step(carry, jnp.split(gates, 4, axis=-1), attention)
        return carry, carry[2]

    @nn.nowrap
    def after(self, params: Params, embedded: Array, attended: Array) -> Array:
        """Returns the features."""
        if self.dense_width:
            attended = affine(params["value"], jnp.concatenate([embedded, attended], axis=-1))
        return nn.relu(attended)

    @nn.nowrap
    def initialize_carry(self, rng: Array, input_shape: tuple[int, ...]) -> PyTree:
        return (jnp.zeros((*input_shape[:-1], self.width)),) * 3

    @property
    def num_feature_axes(self) -> int:
        return 1


class Headed(nn.Module):
    """A body, recurrent or not, with a linear head, as one step from a carry to the next."""

    body: nn.Module
    num_outputs: int

    @nn.compact
    def __call__(self, carry: PyTree, inputs: Array) -> tuple[PyTree, Array]:
        if isinstance(self.body, nn.RNNCellBase):
            carry, features = self.body(carry, inputs)
        else:
            features = self.body(inputs)
        head = nn.Dense(self.num_outputs, kernel_init=nn.initializers.zeros, name="head")
        return carry, head(features)

    @nn.nowrap
    def first_carry(self, inputs: Array) -> PyTree:
        """Returns the carry before a player's first decision; None for a body that has none."""
        if not isinstance(self.body, nn.RNNCellBase):
            return None
        return self.body.initialize_carry(jax.random.key(0), inputs.shape)


class PairRegressor(Headed):
    """One regressor for all actions, which reads a state's features beside an action's."""

    @nn.compact
    def __call__(self, carry: PyTree, inputs: Array) -> tuple[PyTree, Array]:
        count = len(inputs)
        actions = jnp.eye(self.num_outputs, dtype=inputs.dtype)
        pairs = jnp.hstack([inputs.repeat(len(actions), axis=0), jnp.tile(actions, (count, 1))])
        head = nn.Dense(1, kernel_init=nn.initializers.zeros, name="head")
        return carry, head(self.body(pairs)).reshape(count, -1)


def attention_lstm_step(
    carry: PyTree, gates: Sequence[Array], attention: Callable[[Array], Array]
) -> PyTree:
    """Returns the next cell state, hidden state and attention embedding.

    `gates` has the inputs of the four gates, and `attention` is a dense layer with one output.
    """
    cell, _, attended = carry
    forget, admit, candidate, emit = gates
    cell = _sigmoid(forget) * cell + _sigmoid(admit) * jnp.tanh(candidate)
    hidden = _sigmoid(emit) * jnp.tanh(cell)
    return cell, hidden, attended + nn.relu(attention(hidden)) * hidden


def tapered_mlp(width: int, num_layers: int = 2, leak: float = 0.0) -> MLP:
    """Returns the NFSP paper's network, in which every other layer is half as wide."""
    return MLP(width, num_layers, leak, tapered=True)


def lstm_between_dense_layers(width: int) -> AttentionLSTM:
    """Returns DNCFR's default network."""
    return AttentionLSTM(max(1, width // 4), dense_width=width)


def body(network: str | nn.Module, **offered: object) -> nn.Module:
    """Returns a user's module, or makes the registered one with the arguments that it takes."""
    if isinstance(network, str):
        network = call_with_offered(registry.NETWORKS[network], **offered)
    if not isinstance(network, nn.Module):
        raise errors.InvalidArgumentError(
            f"network must be a name or an instance of flax.linen.Module, not {network!r}."
        )
    return network


def affine(layer: Params, inputs: Array) -> Array:
    """Applies a dense layer's parameters."""
    return inputs @ layer["kernel"] + layer["bias"]


def relu(values: Array, leak: float) -> Array:
    """The activation, whose slope below 0 is `leak`."""
    return leaky_relu(values, leak) if leak else nn.relu(values)


def _sigmoid(x: Array) -> Array:
    """Computes the sigmoid from tanh, which is the faster kernel on a CPU."""
    return 0.5 + 0.5 * jnp.tanh(0.5 * x)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def leaky_relu(values: Array, leak: float) -> Array:
    """Flax's function with a quicker gradient. XLA compiles the usual one to a branch a number."""
    return nn.leaky_relu(values, leak)


@leaky_relu.defjvp
def _leaky_change(leak: float, values: tuple[Array], changes: tuple[Array]) -> tuple[Array, Array]:
    return leaky_relu(values[0], leak), changes[0] * jnp.where(values[0] >= 0, 1, leak)
