"""JAX as every layer uses it: arrays, random numbers, records, sharding, precision and limits.

Axis letters, used throughout the package:

    P  players                  N  nodes (histories)       Z  terminal nodes
    I  information states of one player
    S  that player's (information state, legal action) pairs, in listing order
    Q  that player's sequences as a `Treeplex` lays them out: S, the empty sequence, and padding
    A  action indices             B  a batch                 F  features
"""

from ospiel_ext.core.arrays import (
    add_at,
    compact,
    draw_one,
    fill_where,
    materialize,
    max_columns,
    max_rows,
    pick,
    sum_columns,
    sum_rows,
    take,
    take_all,
    where_all,
)
from ospiel_ext.core.precision import exact, single, x64
from ospiel_ext.core.programs import jit
from ospiel_ext.core.records import record, static, stored_as
from ospiel_ext.core.sharding import REPLICATED, SHARDED, SINGLE_DEVICE, DeviceMesh, all_devices
from ospiel_ext.core.tracing import as_array, is_traced, to_python
