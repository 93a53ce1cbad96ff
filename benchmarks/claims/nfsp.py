"""NFSP on Leduc poker: our defaults, its three policies, and the paper's figures 1 to 5."""

import functools
from collections.abc import Sequence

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

_GAME = "leduc_poker"
_MARKS = (100, 200, 400, 800, 1600, 3200, 6400, 12_000)  # iterations of 8,192 episodes
_ABLATION_MARKS = _MARKS[:6]
_DEFAULTS = {"Our defaults": on_seeds("nfsp_policies", "nfsp", _GAME, _MARKS)}
_POLICIES = {"Average": "", "Greedy average": "greedy_", "Best response": "response_"}

_PAPER_MARKS = (25_000, 50_000, 100_000)  # iterations of 512 episodes
_AS_IN_THE_PAPER = {
    "The paper's": on_seeds("untimed", "nfsp", _GAME, _PAPER_MARKS, preset="paper_leduc")
}

_changed = functools.partial(on_seeds, "untimed", "nfsp", _GAME, _ABLATION_MARKS)
_FIGURES = {
    "3. Networks": {"Width 16, not 64": _changed(width=16)},
    "4. Ablations": {
        "A sliding window": _changed(memory="window"),
        "An exponential reservoir": _changed(memory="exponential"),
        "η = 0.5": _changed(anticipatory=0.5),
    },
    "5. DQN": {"DQN's average, η = 1": _changed(anticipatory=1.0)},
}

_xfp = functools.partial(on_seeds, "untimed", "xfp", _GAME, (1, 10, 100, 1000, 3000, 10_000))
_STEP_SIZES = {"Steps of 1 / t": _xfp()} | {
    f"Steps of {size:g}": _xfp(step_size=size) for size in (1.0, 0.1, 0.01, 0.001)
}
_NOISES = {f"Noise of {chance}": _xfp(noise=chance) for chance in (0.1, 0.3, 0.5)}


def _along_the_run(results: Results) -> str:
    (runs,) = results.values()
    progress = (
        [
            f"{median_at(runs, 'episodes', index) / 1e6:.0f}",
            f"{median_at(runs, 'seconds', index):.0f}",
            spread(values_at(runs, "exploitability", index)),
        ]
        for index in range(2, len(_MARKS))
    )
    policies = (
        [
            label,
            spread(values_at(runs, f"{prefix}exploitability")),
            spread([-1000 * won for won in values_at(runs, f"{prefix}winnings")], "z.1f"),
        ]
        for label, prefix in _POLICIES.items()
    )
    first = markdown(["Millions of episodes", "Seconds", "Exploitability"], progress)
    header = [
        "Policy at the end",
        "Exploitability",
        "Loss to an equilibrium, thousandths of a chip",
    ]
    return f"{first}\n\n{markdown(header, policies)}"


def _by_episodes(indices: Sequence[int], results: Results) -> str:
    runs = next(iter(results.values()))
    header = [f"{median_at(runs, 'episodes', i) / 1e6:.0f} million episodes" for i in indices]
    rows = (
        [label, *(spread(values_at(runs, "exploitability", index)) for index in indices)]
        for label, runs in results.items()
    )
    return markdown(["Setting", *header], rows)


def _draw_ablations(results: Results) -> None:
    panels = [
        (title, "episodes", {label: median_curve(results[label]) for label in _DEFAULTS | settings})
        for title, settings in _FIGURES.items()
    ]
    harness.plot("nfsp", panels)


def _full_width(results: Results) -> str:
    rows = (
        [label, *(spread(values_at(runs, "exploitability", index)) for index in (-3, -1))]
        for label, runs in results.items()
    )
    return markdown(["Setting", "1,000 iterations", "10,000 iterations"], rows)


def _draw_full_width(results: Results) -> None:
    groups = {"1. Step size": list(_STEP_SIZES), "2. Noise": ["Steps of 1 / t", *_NOISES]}
    panels = [
        (title, "iteration", {label: median_curve(results[label]) for label in labels})
        for title, labels in groups.items()
    ]
    harness.plot("xfp", panels)


EXPERIMENTS = [
    Experiment("nfsp", _DEFAULTS, _along_the_run),
    Experiment(
        "nfsp_ablations",
        _DEFAULTS
        | {label: jobs for of_figure in _FIGURES.values() for label, jobs in of_figure.items()},
        functools.partial(_by_episodes, (3, 4, 5)),
        _draw_ablations,
    ),
    Experiment("nfsp_paper", _AS_IN_THE_PAPER, functools.partial(_by_episodes, (0, 1, 2))),
    Experiment("xfp", _STEP_SIZES | _NOISES, _full_width, _draw_full_width),
]
