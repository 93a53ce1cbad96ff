"""Programs that each stay on one core, with their working set in its cache.

Several run at once, from `workers`. On a CPU, XLA would split each loop among all cores, and fuse
gathers and transposes into loops that it then cannot vectorise. Without `barrier`, `transpose` and
the options here, an iteration on the flop takes about twice as long.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.experimental.layout import Layout, with_layout_constraint

from ospiel_ext.aliases import PyTree
from ospiel_ext.core import hardware
from ospiel_ext.core.programs import jit
from ospiel_ext.options import Values

_Arrays = TypeVar("_Arrays")

_VECTORS: Values = {"xla_cpu_prefer_vector_width": 512, "xla_cpu_enable_fast_min_max": True}
# XLA's options for a loop that updates its arrays in place, and for not sharing each part of it.
LOOPS = _VECTORS | {"xla_cpu_copy_insertion_use_region_analysis": True}
ONE_CORE: Values = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}
OLD_EMITTERS: Values = {"xla_cpu_use_fusion_emitters": False}
# XLA makes one kernel of a tiny loop, and then fails on any barrier in it.
_PASSES = ONE_CORE["xla_disable_hlo_passes"] + ",small-while-loop-hoisting"
_CPU_OPTIONS = _VECTORS | ONE_CORE | OLD_EMITTERS | {"xla_disable_hlo_passes": _PASSES}


def kernel(function: Callable[..., PyTree], **arguments: Any) -> Callable[..., PyTree]:
    """As `jit`, for a program of this kind."""
    return jit(function, lambda *_: _CPU_OPTIONS, **arguments)


def barrier(arrays: _Arrays) -> _Arrays:
    """Returns its arrays unchanged, and stops XLA from fusing their computation with later work."""
    return jax.lax.optimization_barrier(arrays) if hardware.current().cpu_fusion else arrays


def transpose(matrix: Array) -> Array:
    """Returns the transpose, with its rows contiguous in memory."""
    if not hardware.current().cpu_fusion:
        return matrix.T
    return barrier(with_layout_constraint(barrier(matrix).T, Layout((0, 1))))


def map_in_place(
    function: Callable[[PyTree, PyTree], tuple[PyTree, PyTree]], state: PyTree, inputs: PyTree
) -> tuple[PyTree, PyTree]:
    """Maps (state, inputs) to (state, outputs) along the first axis: in turn, or all at once."""
    if not hardware.current().cpu_fusion:
        return jax.vmap(function)(state, inputs)

    def step(carry: tuple[Array, PyTree], item: PyTree) -> tuple[PyTree, PyTree]:
        i, state = carry
        new, outputs = function(jax.tree.map(lambda x: x[i], state), item)
        put = functools.partial(jax.lax.dynamic_update_index_in_dim, index=i, axis=0)
        return (i + 1, jax.tree.map(put, state, new)), outputs

    (_, state), outputs = jax.lax.scan(step, (jnp.uint32(0), state), inputs)
    return state, outputs


def map_batch(function: Callable[[PyTree], PyTree], inputs: PyTree) -> PyTree:
    """As `map_in_place`, without a state."""
    return map_in_place(lambda _, item: (None, function(item)), None, inputs)[1]
