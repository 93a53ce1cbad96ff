"""Runs a network over each information state's own past."""

import functools
import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import take, where_all
from ospiel_ext.envs.information_table import InformationTable
from ospiel_ext.networks.modules import AttentionLSTM, Headed, affine

Step = Callable[[PyTree, Array], PyTree]  # from a carry and inputs to the next carry and outputs


def outputs(
    network: Headed, params: Params, table: InformationTable, chosen: Array | None
) -> Array:
    """Returns the network's outputs at the [n] chosen rows, or at all of them."""
    inputs = table.decisions.inputs
    body = network.body
    step: Step = functools.partial(network.apply, params)
    if network.first_carry(inputs) is None or not table.level_sizes:
        inputs = inputs if chosen is None else take(inputs, chosen)
        return step(network.first_carry(inputs), inputs)[1]
    if chosen is not None:
        return _by_line(step, network.first_carry(inputs[chosen]), table, chosen)
    first = network.first_carry(inputs[:1])
    if type(body) is not AttentionLSTM:
        return _by_level(step, first, table, inputs, network.num_outputs)
    # Only the LSTM cell is run level by level. The dense layers read all rows at once.
    body_params = params["params"]["body"]
    embedded, gates = body.before(body_params, inputs)
    attended = _by_level(functools.partial(body.step, body_params), first, table, gates, body.width)
    return affine(params["params"]["head"], body.after(body_params, embedded, attended))


def _by_level(
    step: Step, carry: PyTree, table: InformationTable, inputs: Array, num_outputs: int
) -> Array:
    """Runs the recurrent cell level by level.

    States share their histories, so each state costs one step from its parent's carry.

    A level may take in rows past its end. The next level overwrites their results.
    """
    spare = max(table.level_sizes)
    firsts = table.level_starts
    inputs = jnp.pad(inputs, [(0, spare), (0, 0)])
    parents = jnp.pad(jnp.maximum(table.parents, 0), (0, spare), constant_values=len(inputs))

    def level(size: int, both: PyTree, number: Numeric) -> PyTree:
        carry, results = both
        first = firsts[number]
        above, of_level = (jax.lax.dynamic_slice_in_dim(x, first, size) for x in (parents, inputs))
        above -= firsts[jnp.maximum(number - 1, 0)]
        read = {"mode": "fill", "fill_value": 0, "wrap_negative_indices": False}
        carry, new = step(jax.tree.map(lambda x: x.at[above].get(**read), carry), of_level)
        return (carry, jax.lax.dynamic_update_slice_in_dim(results, new, first, 0)), None

    both = carry, jnp.zeros((len(inputs), num_outputs))
    for size, run in itertools.groupby(range(len(firsts)), table.level_sizes.__getitem__):
        number, *rest = run
        both, _ = level(size, both, number)
        if rest:
            both, _ = jax.lax.scan(functools.partial(level, size), both, jnp.array(rest))
    return both[1][: table.size]


def _by_line(step: Step, carry: PyTree, table: InformationTable, chosen: Array) -> Array:
    """Runs the recurrent cell along each chosen row's whole history.

    Shorter histories start later, so that all of them end on the same step.
    """

    def back(rows: Array, _: None) -> tuple[Array, Array]:
        return jnp.where(rows < 0, -1, table.parents[rows]), rows

    def forth(carry: PyTree, rows: Array) -> tuple[PyTree, Array]:
        after, result = step(carry, table.decisions.inputs[rows])
        return where_all(rows >= 0, after, carry), result

    _, line = jax.lax.scan(back, chosen, length=len(table.level_sizes), reverse=True)
    return jax.lax.scan(forth, carry, line)[1][-1]
