"""Figure 3 of the DNCFR paper: batch size and k on no-limit Leduc with stack 5."""

import functools

import harness

from claims.experiments import (
    Experiment,
    Results,
    markdown,
    median_at,
    median_curve,
    on_seeds,
    spread,
    values_at,
)

_MARKS = (1, 3, 10, 30, 100, 300, 1000)
_ALL_ACTIONS = 5
_ours = functools.partial(
    on_seeds, "by_iterations", "rs_mccfr_plus", "python_no_limit_leduc(stack=5)", _MARKS
)
_as_the_paper = functools.partial(
    _ours, baseline=False, gamma=0.0, spread_iterations=1, merge_traversals=False
)
_BATCHES = {
    f"k = max, batch {size:,}": _as_the_paper(k=_ALL_ACTIONS, batch_size=size)
    for size in (1, 1000, 5000, 10_000)
}
_WIDTHS = {
    "Outcome sampling": _as_the_paper(k=1, on_policy=True),
    **{f"k = {k}": _as_the_paper(k=k) for k in (1, 2, 3)},
    "k = 3, our defaults": _ours(),
}


def _table(results: Results) -> str:
    rows = (
        [
            label,
            spread(values_at(runs, "exploitability")),
            f"{median_at(runs, 'touched_nodes'):.1e}",
        ]
        for label, runs in results.items()
    )
    return markdown(["Setting", "Exploitability", "Touched nodes"], rows)


def _draw(results: Results) -> None:
    batches = {label: median_curve(results[label]) for label in _BATCHES}
    widths = {label: median_curve(results[label]) for label in _WIDTHS}
    widths["k = max"] = batches["k = max, batch 5,000"]
    panels = [
        ("Batch size", "iteration", batches),
        ("k (batch 5,000)", "iteration", widths),
        ("k, by work", "touched_nodes", widths),
    ]
    harness.plot("robust_sampling", panels)


EXPERIMENTS = [Experiment("robust_sampling", _BATCHES | _WIDTHS, _table, _draw)]
