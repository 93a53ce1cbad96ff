"""Runs a network over each information state's own past."""

from typing import Any

import jax
import jax.numpy as jnp

from ospiel_ext.core.arrays import take, where_all
from ospiel_ext.envs.state_table import StateRows
from ospiel_ext.networks.modules import Headed


def initialize(network: Headed, rows: StateRows, key: jax.Array) -> Any:
    """Returns random parameters."""
    inputs = jnp.zeros((1, rows.features.shape[1]))
    return network.init(key, network.first_carry(inputs), inputs)


def outputs(network: Headed, params: Any, rows: StateRows, chosen: jax.Array | None) -> jax.Array:
    """Returns the network's outputs at the [n] chosen rows, or at all of them."""
    if network.first_carry(rows.features) is None or not rows.level_sizes:
        inputs = rows.features if chosen is None else take(rows.features, chosen)
        return _step(network, params, network.first_carry(inputs), inputs)[1]
    return (
        _by_level(network, params, rows)
        if chosen is None
        else _by_line(network, params, rows, chosen)
    )


def _step(network: Headed, params: Any, carry: Any, inputs: jax.Array) -> Any:
    return network.apply(params, carry, inputs)


def _by_level(network: Headed, params: Any, rows: StateRows) -> jax.Array:
    """States share their pasts, so each one costs a single step from its parent's carry."""
    results, carry, start, previous_start = [], None, 0, 0
    for size in rows.level_sizes:
        inputs = rows.features[start : start + size]
        if carry is None:
            carry = network.first_carry(inputs)
        else:
            parents = rows.parents[start : start + size] - previous_start
            carry = jax.tree.map(lambda x, parents=parents: take(x, parents), carry)
        carry, result = _step(network, params, carry, inputs)
        results.append(result)
        start, previous_start = start + size, start
    return jnp.concatenate(results)


def _by_line(network: Headed, params: Any, rows: StateRows, chosen: jax.Array) -> jax.Array:
    """Each chosen row's past, from its beginning. Shorter ones start later, so all end together."""
    line = [chosen]
    for _ in rows.level_sizes[1:]:
        line.append(jnp.where(line[-1] < 0, -1, rows.parents[line[-1]]))

    def step(carry: Any, row: jax.Array) -> tuple[Any, jax.Array]:
        after, result = _step(network, params, carry, rows.features[row])
        return where_all(row >= 0, after, carry), result

    _, results = jax.lax.scan(
        step, network.first_carry(rows.features[chosen]), jnp.stack(line[::-1])
    )
    return results[-1]
