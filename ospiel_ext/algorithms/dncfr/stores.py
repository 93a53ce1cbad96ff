"""Where DNCFR keeps one player's non-negative sums: in a table, or in a bootstrapped network."""

from typing import Any, Protocol

import jax
import jax.numpy as jnp

from ospiel_ext.core.records import record, static
from ospiel_ext.core.sharding import SINGLE_DEVICE, SHARDED, REPLICATED, DeviceMesh
from ospiel_ext.envs.state_table import StateRows
from ospiel_ext.networks import recurrent
from ospiel_ext.networks.fitting import Fitter, TrainState
from ospiel_ext.networks.modules import Headed

_LOG_SCALE = 0.15  # An error in a log total weighs as much as this error in a share.


class Store(Protocol):
    """Holds [I, A] sums, which are 0 at first."""

    def init(self, rows: StateRows, key: jax.Array) -> Any:
        """Returns the first state."""

    def read(self, rows: StateRows, state: Any) -> jax.Array:
        """Returns the sums."""

    def write(
        self,
        rows: StateRows,
        state: Any,
        sums: jax.Array,
        needed: jax.Array,
        epochs: int,
        key: jax.Array,
    ) -> tuple[Any, jax.Array]:
        """Returns a state that holds the [I] needed rows of `sums`, and whether all was finite."""


@record
class TableStore:
    """Holds the sums exactly."""

    def init(self, rows: StateRows, key: jax.Array) -> jax.Array:
        return jnp.zeros(rows.places.shape)

    def read(self, rows: StateRows, state: jax.Array) -> jax.Array:
        return state

    def write(
        self,
        rows: StateRows,
        state: jax.Array,
        sums: jax.Array,
        needed: jax.Array,
        epochs: int,
        key: jax.Array,
    ) -> tuple[jax.Array, jax.Array]:
        return sums, jnp.isfinite(sums).all()


@record
class DirectCode:
    """The paper's equations 6 and 7: the outputs are the sums, and the loss is their error."""

    def decode(self, outputs: jax.Array, legal: jax.Array) -> jax.Array:
        return jnp.where(legal, jax.nn.relu(outputs[:, :-1]), 0)

    def losses(self, outputs: jax.Array, sums: jax.Array, legal: jax.Array) -> jax.Array:
        return (jnp.where(legal, outputs[:, :-1] - sums, 0) ** 2).sum(axis=1)

    def weights(self, sums: jax.Array, legal: jax.Array) -> jax.Array:
        return jnp.ones(len(sums))


@record
class ShareCode:
    """The outputs are each action's share of the state's total, which alone decide play.

    Totals differ by orders of magnitude between states. With the sums as outputs, the errors of
    the largest states would swamp all the others.
    """

    floor: float  # a total this small counts as nothing
    emphasis: float  # a state's weight in the loss is its total to this power

    def decode(self, outputs: jax.Array, legal: jax.Array) -> jax.Array:
        return _shares(jnp.where(legal, jax.nn.relu(outputs[:, :-1] + _uniform(legal)), 0), legal)

    def losses(self, outputs: jax.Array, sums: jax.Array, legal: jax.Array) -> jax.Array:
        error = outputs[:, :-1] + _uniform(legal) - _shares(sums, legal)
        # Where the share is 0, any output at or below it is right.
        return (jnp.where(legal & ((sums > 0) | (error > 0)), error, 0) ** 2).sum(axis=1)

    def weights(self, sums: jax.Array, legal: jax.Array) -> jax.Array:
        return (sums.sum(axis=1) + self.floor) ** self.emphasis * (legal.sum(axis=1) > 1)


@record
class ShareAndTotalCode(ShareCode):
    """The shares, and in the last output the total's logarithm."""

    def decode(self, outputs: jax.Array, legal: jax.Array) -> jax.Array:
        total = self.floor * jnp.exp(jnp.minimum(outputs[:, -1:] / _LOG_SCALE, 40))
        return total * super().decode(outputs, legal)

    def losses(self, outputs: jax.Array, sums: jax.Array, legal: jax.Array) -> jax.Array:
        log_total = jnp.log(jnp.maximum(sums.sum(axis=1) / self.floor, 1))
        return super().losses(outputs, sums, legal) + (outputs[:, -1] - _LOG_SCALE * log_total) ** 2


@record
class NetworkStore:
    """Holds the sums in a network, which each `write` fits anew from where it stands."""

    fitter: Fitter
    code: DirectCode | ShareCode
    network: Headed = static()  # with one output for each action, and one more
    mesh: DeviceMesh = static(default=SINGLE_DEVICE)

    def init(self, rows: StateRows, key: jax.Array) -> TrainState:
        return self.fitter.init(recurrent.initialize(self.network, rows, key))

    def read(self, rows: StateRows, state: TrainState) -> jax.Array:
        return self.code.decode(
            recurrent.outputs(self.network, state.params, rows, None), rows.legal
        )

    def write(
        self,
        rows: StateRows,
        state: TrainState,
        sums: jax.Array,
        needed: jax.Array,
        epochs: int,
        key: jax.Array,
    ) -> tuple[TrainState, jax.Array]:
        if not rows.level_sizes:  # The player never moves.
            return state, jnp.bool(True)

        def own_losses(params: Any, rows: StateRows, sums: jax.Array, chosen: Any) -> jax.Array:
            which = slice(None) if chosen is None else chosen
            outputs = recurrent.outputs(self.network, params, rows, chosen)
            return self.code.losses(outputs, sums[which], rows.legal[which])

        def losses(params: Any, chosen: jax.Array | None) -> jax.Array:
            if self.mesh.size == 1:
                return own_losses(params, rows, sums, chosen)
            chosen = jnp.arange(len(sums)) if chosen is None else chosen
            padded = jnp.pad(chosen, (0, -len(chosen) % self.mesh.size))
            shared = self.mesh.shard_map(
                own_losses, (REPLICATED, REPLICATED, REPLICATED, SHARDED), SHARDED
            )
            return self.mesh.replicated(shared(params, rows, sums, padded))[: len(chosen)]

        return self.fitter.fit(
            state, losses, needed * self.code.weights(sums, rows.legal), epochs, key
        )


def _uniform(legal: jax.Array) -> jax.Array:
    return legal / legal.sum(axis=1, keepdims=True)


def _shares(sums: jax.Array, legal: jax.Array) -> jax.Array:
    total = sums.sum(axis=1, keepdims=True)
    return jnp.where(total > 0, sums / total, _uniform(legal))
