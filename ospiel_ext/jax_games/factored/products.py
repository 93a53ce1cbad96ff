"""A payoff operator that is a few dense matrix products between lookups."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric
from ospiel_ext.core import record, static, take
from ospiel_ext.core.arrays import materialize_apart
from ospiel_ext.trees.tree import Ints


@record
class Product:
    """Some of a player's utilities, as `plan[reads] @ first`, rearranged, and then `@ second`."""

    reads: Numeric  # [n, m] sequences of the other player
    first: Numeric  # [m, r]
    links: Numeric = None  # [n', r'] indices in the flattened first product; past it for a 0
    second: Numeric = None  # [r', m']

    def __call__(self, plan: Array) -> Array:
        product = _times(take(plan, self.reads), self.first)
        if self.links is None:
            return product
        return _times(take(jnp.append(product, 0), self.links), self.second)


@record
class ProductPayoffs:
    """Implements `Payoffs` for one of two players. Each sequence is in at most one product."""

    products: tuple[Product, ...]
    sources: Numeric  # [Q] each sequence's index in the flattened products; past them for a 0
    player: int = static()

    def __call__(self, plans: Sequence[Array]) -> Array:
        plan = plans[1 - self.player]
        results = [product(plan).ravel() for product in self.products]
        # A concatenation that XLA shares among cores is many times slower than this.
        joined = jnp.zeros(sum(map(len, results)) + 1, plan.dtype)
        first = 0
        for result in results:
            joined = jax.lax.dynamic_update_slice(joined, result, (first,))
            first += len(result)
        return take(materialize_apart(joined), self.sources)


def product_payoffs(
    player: int, size: int, products: Sequence[Product], targets: Sequence[Ints]
) -> ProductPayoffs:
    """Returns a player's operator, given Q and the sequence of each entry of each product.

    An entry whose target is 0 belongs to no sequence.
    """
    all_targets = np.concatenate([sequences.ravel() for sequences in targets])
    sources = np.full(size, len(all_targets), np.int32)
    sources[all_targets] = np.arange(len(all_targets), dtype=np.int32)
    sources[0] = len(all_targets)
    return ProductPayoffs(tuple(products), sources, player)


def _times(table: Array, matrix: Array) -> Array:
    return jnp.matmul(table, matrix.astype(table.dtype), precision="highest")
