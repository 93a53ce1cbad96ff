"""Figure 3 of the DNCFR paper: batch size and k on no-limit Leduc with stack 5."""

import functools
import statistics
from typing import Any

import harness
from absl import app, flags

_ITERATIONS = flags.DEFINE_integer("iterations", 1000, "Iterations of each run.")
_SEEDS = flags.DEFINE_list("seeds", "1,2,3", "Seeds of the defaults. The others use the first.")

_PAPER = {"baseline": False, "gamma": 0.0, "spread_iterations": 1}
_MAX = 5


def _run(seed: int, **options: object) -> list[Any]:
    game = "python_no_limit_leduc(stack=5)"
    budget = {"iterations": _ITERATIONS.value}
    return harness.curve("rs_mccfr_plus", game, budget, seed=seed, **options)


def main(_: list[str]) -> None:
    seeds = [int(seed) for seed in _SEEDS.value]
    paper = functools.partial(_run, seeds[0], **_PAPER)
    batches = {f"batch {b}": paper(k=_MAX, batch_size=b) for b in (1, 1000, 5000, 10_000)}
    widths = {
        "outcome sampling": paper(k=1, on_policy=True),
        **{f"k = {k}": paper(k=k, batch_size=5000) for k in (1, 2, 3)},
        "k = max": paper(k=_MAX, batch_size=5000),
        "k = 3, our defaults": _run(seeds[0]),
    }
    harness.plot(
        "robust_sampling",
        [
            ("Batch size (k = max)", "iteration", batches),
            ("k (batch 5,000)", "iteration", widths),
            ("k, by work", "touched_nodes", widths),
        ],
    )
    harness.print_table(
        f"rs_mccfr_plus after {_ITERATIONS.value} iterations",
        ["Setting", "Exploitability", "Touched nodes"],
        [
            [
                label,
                f"{c[-1].exploitability:.4f}",
                f"{c[-1].touched_nodes:.2e}",
            ]
            for label, c in (batches | widths).items()
        ],
    )
    finals = [_run(seed)[-1].exploitability for seed in seeds]
    print(f"\nDefaults, seeds {seeds}: {finals}; median {statistics.median(finals):.4f}")


if __name__ == "__main__":
    app.run(main)
