"""The memory that a game's samples take, and the default sizes that it allows.

The defaults depend on the game alone, so that a seed gives the same run on any machine.
"""

from ospiel_ext.core import limits
from ospiel_ext.envs.environment import JaxEnvironment, example_observation

_BUFFER_BYTES = 2.5e8  # The default limit on the observations in one player's buffer.
_BATCH_BYTES = 2.5e8  # The default limit on the per-action arrays of one batch of episodes.
_USUAL_OBSERVATION_BYTES = 256  # The usual batch sizes assume observations of up to this size.
# How many float32 arrays over the actions a step or a gradient holds at once.
_ARRAYS_OVER_ACTIONS = 12


def observation_bytes(env: JaxEnvironment) -> int:
    """Returns the number of bytes that a buffer stores for one decision."""
    return limits.size_of(example_observation(env))


def affordable_capacity(env: JaxEnvironment, usual: int, observations: int = 1) -> int:
    """Returns a buffer's usual capacity, or less if the observations in its items are large."""
    return min(usual, int(_BUFFER_BYTES / (observations * observation_bytes(env))))


def affordable_decisions(env: JaxEnvironment, usual: int) -> int:
    """Returns the usual decisions in a batch of traversals, or fewer if they are large."""
    if env.on_host:
        return usual
    return int(usual * min(1, _USUAL_OBSERVATION_BYTES / observation_bytes(env)))


def action_bytes(env: JaxEnvironment, batch_size: int) -> int:
    """Returns the working memory of a network that has an output for each action, on a batch."""
    return 4 * _ARRAYS_OVER_ACTIONS * env.num_actions * batch_size


def affordable_batch(env: JaxEnvironment, usual: int) -> int:
    """Returns the usual number of episodes at once, or fewer if there are very many actions."""
    return max(1, min(usual, int(_BATCH_BYTES / action_bytes(env, 1))))


def check_batches(env: JaxEnvironment, **sizes: int) -> None:
    """Refuses batches, given by their options' names, whose arrays over the actions do not fit."""
    for name, size in sizes.items():
        what = f"A batch of {size:,} decisions with {env.num_actions:,} actions each"
        limits.check_memory(action_bytes(env, size), what, f"Lower {name}, or use a menu of bets.")
