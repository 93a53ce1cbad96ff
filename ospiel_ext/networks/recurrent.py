"""Runs a network over each information state's own past."""

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.aliases import Params, PyTree
from ospiel_ext.core import take, where_all
from ospiel_ext.envs.information_table import InformationTable
from ospiel_ext.networks.modules import Headed


def outputs(
    network: Headed, params: Params, table: InformationTable, chosen: Array | None
) -> Array:
    """Returns the network's outputs at the [n] chosen rows, or at all of them."""
    if network.first_carry(table.decisions.inputs) is None or not table.level_sizes:
        inputs = table.decisions.inputs if chosen is None else take(table.decisions.inputs, chosen)
        return _step(network, params, network.first_carry(inputs), inputs)[1]
    return (
        _by_level(network, params, table)
        if chosen is None
        else _by_line(network, params, table, chosen)
    )


def _step(network: Headed, params: Params, carry: PyTree, inputs: Array) -> PyTree:
    return network.apply(params, carry, inputs)


def _by_level(network: Headed, params: Params, table: InformationTable) -> Array:
    """States share their pasts, so each one costs a single step from its parent's carry."""
    results, carry, start, previous_start = [], None, 0, 0
    for size in table.level_sizes:
        inputs = table.decisions.inputs[start : start + size]
        if carry is None:
            carry = network.first_carry(inputs)
        else:
            parents = table.parents[start : start + size] - previous_start
            carry = jax.tree.map(lambda x, parents=parents: take(x, parents), carry)
        carry, result = _step(network, params, carry, inputs)
        results.append(result)
        start, previous_start = start + size, start
    return jnp.concatenate(results)


def _by_line(network: Headed, params: Params, table: InformationTable, chosen: Array) -> Array:
    """Each chosen row's past, from its beginning. Shorter ones start later, so all end together."""
    line = [chosen]
    for _ in table.level_sizes[1:]:
        line.append(jnp.where(line[-1] < 0, -1, table.parents[line[-1]]))

    def step(carry: PyTree, row: Array) -> tuple[PyTree, Array]:
        after, result = _step(network, params, carry, table.decisions.inputs[row])
        return where_all(row >= 0, after, carry), result

    _, results = jax.lax.scan(
        step, network.first_carry(table.decisions.inputs[chosen]), jnp.stack(line[::-1])
    )
    return results[-1]
