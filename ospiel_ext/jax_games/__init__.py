"""Games whose rules are JAX functions, and the OpenSpiel games that we have written in that way.

The rest of the package reaches them only through `games.forms.forms_of`, after `register` has run.
"""

from ospiel_ext import registry
from ospiel_ext.games.forms import Family, register_family
from ospiel_ext.jax_games.forms import jax_forms
from ospiel_ext.jax_games.protocol import JaxGame

__all__ = ["JaxGame"]


def register() -> None:
    """Registers the forms of these games, and the readers of their policies."""
    register_family(Family((), jax_forms, {"JaxGame": JaxGame}, lambda header: header))
    registry.POLICY_READERS.add_built_in("sequences", "jax_games.factored.policy:read_sequences")
    registry.POLICY_READERS.add_built_in("sparse", "jax_games.sparse.policy:read_sparse")
