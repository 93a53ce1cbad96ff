"""DNCFR without tables: the paper's figures on no-limit Leduc, and what happens in larger games."""

import functools

import harness

from claims.experiments import (
    MBB_PER_CHIP,
    Experiment,
    Results,
    markdown,
    median_at,
    median_curve,
    on_seeds,
    spread,
    values_at,
)

MARKS = (10, 20, 50, 100, 200, 500, 1000)
_FLOP = "python_flop_nlhe(abstraction=small)"
_IN_THE_PAPER = {200: 0.06, 1000: 0.02}
_TABLES = {"baseline": False, "merge_traversals": False}  # the same sampler as the networks'


def _leduc(stack: int) -> str:
    return f"python_no_limit_leduc(stack={stack})"


GAME = _leduc(5)
_visited = functools.partial(on_seeds, "by_iterations", "dncfr", preset="visited")
_tables = functools.partial(on_seeds, "by_iterations", "rs_mccfr_plus", **_TABLES)


def at_the_papers_marks(results: Results) -> str:
    """Returns a table of the scores after 200 and 1,000 iterations, under the paper's."""
    indices = [MARKS.index(mark) for mark in _IN_THE_PAPER]
    rows = [["The paper", *_IN_THE_PAPER.values(), ""]]
    for label, runs in results.items():
        scores = (spread(values_at(runs, "exploitability", index)) for index in indices)
        rows.append([label, *scores, f"{median_at(runs, 'seconds'):.0f}"])
    return markdown(["Method", "200 iterations", "1,000 iterations", "Seconds"], rows)


def _draw(results: Results) -> None:
    curves = {label: median_curve(runs) for label, runs in results.items()}
    harness.plot("dncfr_visited", [("No-limit Leduc, stack 5", "iteration", curves)])


def _at_the_end(results: Results) -> str:
    rows = (
        [
            label,
            f"{median_at(runs, 'iteration'):,}",
            spread(values_at(runs, "exploitability")),
            f"{median_at(runs, 'seconds'):.0f}",
        ]
        for label, runs in results.items()
    )
    return markdown(["Method", "Iterations", "Exploitability", "Seconds"], rows)


def _on_the_flop(results: Results) -> str:
    rows = (
        [
            label,
            f"{median_at(runs, 'iteration'):,}",
            spread([MBB_PER_CHIP * chips for chips in values_at(runs, "exploitability")], ".0f"),
            f"{median_at(runs, 'seconds'):.0f}",
        ]
        for label, runs in results.items()
    )
    return markdown(["Method", "Iterations", "Exploitability, mbb/g", "Seconds"], rows)


def _memory(results: Results) -> str:
    rows = (
        [label, f"{median_at(runs, 'numbers'):,}", spread(values_at(runs, "megabytes"), ",.0f")]
        for label, runs in results.items()
    )
    return markdown(["Method and stack", "Parameters or entries", "Peak memory, MB"], rows)


EXPERIMENTS = [
    Experiment(
        "dncfr_visited",
        {
            "Networks on the visited states": _visited(GAME, MARKS),
            "Tables, with the same sampler": _tables(GAME, MARKS),
        },
        at_the_papers_marks,
        _draw,
    ),
    Experiment(
        "dncfr_stack_15",
        {
            "Networks on the visited states": _visited(_leduc(15), [200]),
            "Tables, with their own baselines": _tables(_leduc(15), [200], baseline=True),
        },
        _at_the_end,
    ),
    Experiment(
        "dncfr_flop",
        {
            "On the visited states": on_seeds(
                "by_seconds", "dncfr", _FLOP, [120], preset="visited"
            ),
            "Our defaults, on ranges": on_seeds("by_seconds", "dncfr", _FLOP, [120]),
        },
        _on_the_flop,
    ),
    Experiment(
        "dncfr_memory",
        {
            f"{label}, {stack}": on_seeds("memory", algorithm, _leduc(stack), [3], **options)
            for label, algorithm, options in [
                ("Networks", "dncfr", {"preset": "visited"}),
                ("Tables", "rs_mccfr_plus", _TABLES),
            ]
            for stack in (5, 15)
        },
        _memory,
    ),
]
