"""The networks' bodies. A linear head on top gives each algorithm the outputs that it needs."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from ospiel_ext import errors


class MLP(nn.Module):
    """Two dense layers."""

    width: int

    @nn.compact
    def __call__(self, inputs: jax.Array) -> jax.Array:
        return _dense_relu(_dense_relu(inputs, self.width, "first"), self.width, "second")


class AttentionLSTM(nn.RNNCellBase):
    """One step of the DNCFR paper's LSTM with attention (equation 8, before the head).

    The attention embedding is a running sum, so it is part of the carry. With `dense_width`, the
    cell sits between two dense layers, the first of which also feeds the second directly: a few
    gradient steps fit that far more closely than they fit the bare cell.
    """

    width: int
    dense_width: int = 0

    @nn.compact
    def __call__(self, carry: Any, inputs: jax.Array) -> tuple[Any, jax.Array]:
        cell, hidden, attended = carry
        if self.dense_width:
            inputs = _dense_relu(inputs, self.dense_width, "embedding")
        # One matrix for all gates, unlike Flax's cell, so that they are preconditioned together.
        gates = nn.Dense(4 * self.width, name="gates")(jnp.concatenate([inputs, hidden], axis=-1))
        forget, admit, candidate, emit = jnp.split(gates, 4, axis=-1)
        cell = _sigmoid(forget) * cell + _sigmoid(admit) * jnp.tanh(candidate)
        hidden = _sigmoid(emit) * jnp.tanh(cell)
        # The weights start near 1: one that starts below 0 would never get a gradient.
        weight = nn.Dense(1, bias_init=nn.initializers.ones, name="attention")(hidden)
        attended = attended + nn.relu(weight) * hidden
        if self.dense_width:
            outputs = _dense_relu(
                jnp.concatenate([inputs, attended], axis=-1), self.dense_width, "value"
            )
        else:
            outputs = nn.relu(attended)
        return (cell, hidden, attended), outputs

    @nn.nowrap
    def initialize_carry(self, rng: jax.Array, input_shape: tuple[int, ...]) -> Any:
        return (jnp.zeros((*input_shape[:-1], self.width)),) * 3

    @property
    def num_feature_axes(self) -> int:
        return 1


class Headed(nn.Module):
    """A body, recurrent or not, with a linear head, as one step from a carry to the next."""

    body: nn.Module
    num_outputs: int

    @nn.compact
    def __call__(self, carry: Any, inputs: jax.Array) -> tuple[Any, jax.Array]:
        if isinstance(self.body, nn.RNNCellBase):
            carry, features = self.body(carry, inputs)
        else:
            features = self.body(inputs)
        head = nn.Dense(self.num_outputs, kernel_init=nn.initializers.zeros, name="head")
        return carry, head(features)

    @nn.nowrap
    def first_carry(self, inputs: jax.Array) -> Any:
        """Returns the carry before a player's first decision; None for a body that has none."""
        if not isinstance(self.body, nn.RNNCellBase):
            return None
        return self.body.initialize_carry(jax.random.key(0), inputs.shape)


def body(network: str | nn.Module, width: int) -> nn.Module:
    """Returns the body with this name, or the user's own."""
    if isinstance(network, nn.Module):
        return network
    if not isinstance(network, str):
        raise errors.InvalidArgumentError(
            f"network must be a name or an instance of flax.linen.Module, not {network!r}."
        )
    return {
        "lstm": AttentionLSTM(max(1, width // 4), dense_width=width),
        "paper_lstm": AttentionLSTM(width),
        "mlp": MLP(width),
    }[network]


def _dense_relu(inputs: jax.Array, width: int, name: str) -> jax.Array:
    return nn.relu(nn.Dense(width, name=name)(inputs))


def _sigmoid(x: jax.Array) -> jax.Array:
    """Through tanh, which is the faster kernel on a CPU."""
    return 0.5 + 0.5 * jnp.tanh(0.5 * x)
