"""Runs of the thesis's own method at a smaller size, and matches between them.

The runs have the thesis's reservoir, linear weights, objective and sampled boards. To fit a CPU,
each fit is short and starts from the last network, and the networks read the hand's percentile.
"""

import functools
from collections.abc import Iterator

import pyspiel
from open_spiel.python.policy import Policy

import ospiel_ext
from claims.records import Job

ITERATIONS = (8, 16, 24, 32)
_HANDS = 200_000
_THESIS_ON_A_CPU = {
    "preset": "thesis",
    "num_traversals": 2000,
    "memory_size": 2_000_000,
    "average": "policy_network",
    "width": 64,
    "num_layers": 2,
    "leak": 0.1,
    "hand_strength": True,
    "train_steps": 100,
    "train_batch_size": 512,
    "learning_rate": 0.003,
    "reinitialize": False,
    "anneal": True,
}


@functools.cache
def policies(name: str, abstraction: str, num_rollouts: int, seed: int) -> dict[int, Policy]:
    """Returns a run's average policy after each of `ITERATIONS`."""
    algorithm = "continuous_deep_cfr" if abstraction == "none" else "deep_cfr"
    game = pyspiel.load_game(f"{name}(abstraction={abstraction})")
    solver = ospiel_ext.make_solver(
        algorithm, game, num_rollouts=num_rollouts, seed=seed, **_THESIS_ON_A_CPU
    )
    by_iteration = {}
    for iteration in ITERATIONS:
        solver.run(iteration - solver.iteration, progress=False)
        by_iteration[iteration] = solver.average_policy()
    return by_iteration


def against_no_rollouts(job: Job) -> Iterator[dict[str, float]]:
    """Finds what a run with two roll-outs wins against a finished run that has none."""
    game = pyspiel.load_game(job.game)
    along_the_run = policies(job.game, job.options["abstraction"], 2, job.seed)
    opponent = policies(job.game, job.options["opponent"], 0, job.seed + 100)[ITERATIONS[-1]]
    for iteration in job.marks:
        result = ospiel_ext.match(game, along_the_run[iteration], opponent, _HANDS)
        yield {"iteration": iteration, "winnings": result.mean, "stderr": result.stderr}
