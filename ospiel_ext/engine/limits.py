"""The limit on the size of a game that is compiled into arrays."""

import pyspiel

from ospiel_ext import errors

DEFAULT_MAX_NODES = 20_000_000


def too_large(game: pyspiel.Game, max_nodes: int) -> errors.GameTooLargeError:
    """Returns the refusal of a game whose tree is past the limit."""
    return errors.GameTooLargeError(
        f"{game} has more than max_nodes={max_nodes:,} histories, the limit for exact and tabular "
        "methods. Raise max_nodes (allow 200 bytes of memory a history), choose smaller game "
        "parameters, or use an algorithm that never lists the tree: OpenSpiel's "
        "OutcomeSamplingMCCFRSolver, ExternalSamplingMCCFRSolver, Deep CFR or NFSP."
    )
