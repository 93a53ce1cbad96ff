"""VCFR: our defaults, the paper's figures 3 and 4, and why its own settings tie with Naive."""

import functools
import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

import harness

from claims.experiments import Experiment, Results, Runs, markdown, spread, values_at
from claims.records import Job, Point

Method = tuple[str, dict[str, Any]]  # an algorithm and its options

_ROUNDS = (200, 500, 2000, 5000, 10_000, 20_000)
_EXPLORATION = 0.1  # of FSP and of MCCFR, as in the paper
_SIZES = (4, 5)
_NAIVE = "Naive"
_NAIVE_DCFR = "Naive-DCFR"
_DEFAULT = "Our defaults"


def _vcfr(**options: Any) -> Method:
    return "vcfr", options


_OURS = {
    _DEFAULT: _vcfr(),
    "Our defaults with the exact gain": _vcfr(information_gain="closed_form"),
    "`discounted`": _vcfr(preset="discounted"),
    _NAIVE_DCFR: _vcfr(preset="naive_dcfr"),
    _NAIVE: _vcfr(preset="naive"),
}
_FIGURE_3 = {
    "VCFR": _vcfr(preset="paper"),
    _NAIVE: _OURS[_NAIVE],
    "PSRL-CFR": ("psrl_cfr", {}),
    "Random": _vcfr(preset="random"),
    "MCCFR-OS": ("mccfr", {"sampling": "outcome", "exploration": _EXPLORATION, "batch_size": 1}),
    "FSP": ("fsp", {"batch_size": 1, "memory_size": 40_000, "exploration": _EXPLORATION}),
    _DEFAULT: _OURS[_DEFAULT],
}
_FIGURE_4 = {
    "VDCFR": _vcfr(preset="paper", rule="dcfr"),
    _NAIVE_DCFR: _OURS[_NAIVE_DCFR],
    "VFSP": _vcfr(preset="paper", rule="fictitious_play"),
    "Naive-FSP": _vcfr(preset="naive", rule="fictitious_play"),
}
# The method that differs from each one only in having no bonus.
_CONTROLS = {
    "VCFR": _NAIVE,
    "VDCFR": _NAIVE_DCFR,
    "VFSP": "Naive-FSP",
    "`discounted`": _NAIVE_DCFR,
}

# The network's gain of an unseen terminal is near the bound of 6, and the exact gain is near 1.
_EXACT_FACTOR = 6
_ETA = 0.03  # of the preset `discounted`
_CHANGES = {
    "None": {},
    "Plain CFR": {"rule": "cfr"},
    "The paper's η, a third as large": {"eta": 0.01},
    "η three times as large": {"eta": 0.09},
    "A zero-sum bonus": {"zero_sum_bonus": True},
}
_CHANGES_OF_THE_NETWORK = {
    "A prior of 0.1, not 0.5": {"prior_std": 0.1},
    "Gains at the mean weights": {"gain_weights": "mean"},
    "Arbitrary codes as the only inputs": {"mean_input": False},
}
_EXACT = " with the exact gain"


def _on_environments(methods: Mapping[str, Method], size: int, count: int) -> dict[str, list[Job]]:
    """Returns each method's jobs. A seed is that of both the environment and the learner."""
    games = [f"python_uncertain_leduc(max_bid={size},seed={seed})" for seed in range(count)]
    return {
        label: [
            Job("by_rounds", algorithm, game, seed, list(_ROUNDS), options)
            for seed, game in enumerate(games)
        ]
        for label, (algorithm, options) in methods.items()
    }


def _ablations() -> dict[str, Method]:
    methods = {}
    for label, change in (_CHANGES | _CHANGES_OF_THE_NETWORK).items():
        methods[label] = _vcfr(preset="discounted", **change)
    methods["The paper's η, a third as large"] = _FIGURE_4["VDCFR"]  # It is the same run.
    for label, change in _CHANGES.items():
        exact = {"information_gain": "closed_form"}
        exact["eta"] = round(_EXACT_FACTOR * change.get("eta", _ETA), 2)
        methods[label + _EXACT] = _vcfr(preset="discounted", **change | exact)
    return methods | {_NAIVE_DCFR: _OURS[_NAIVE_DCFR]}


def _interval(values: Sequence[float]) -> tuple[float, float]:
    """Returns the order statistics that hold the median with a chance of at least 95%.

    With fewer than nine values they are the least and the greatest.
    """
    count = len(values)
    tails = [sum(math.comb(count, i) for i in range(k + 1)) / 2**count for k in range(count)]
    low = max(0, sum(tail <= 0.025 for tail in tails) - 1)
    return sorted(values)[low], sorted(values)[-1 - low]


def _median(runs: Runs, field: str = "nash_conv") -> str:
    values = values_at(runs, field)
    return spread([*_interval(values), statistics.median(values)], ".3f")


def _wins(results: Results, label: str, rival: str | None, field: str = "nash_conv") -> str:
    if rival in (None, label):
        return ""
    pairs = zip(*(values_at(results[name], field) for name in (label, rival)), strict=True)
    return str(sum(ours < theirs for ours, theirs in pairs))


def _table(results: Results) -> str:
    rows = (
        [
            label,
            _median(runs),
            _wins(results, label, _NAIVE),
            _wins(results, label, _CONTROLS.get(label)),
            _median(runs, "solved"),
            _wins(results, label, _DEFAULT, "solved"),
        ]
        for label, runs in results.items()
    )
    count = len(results[_NAIVE])
    wins = [f"Beats Naive, of {count}", "Beats its control"]
    header = ["Method", "Its average", *wins, "With the final solve", "Beats our defaults"]
    return markdown(header, rows)


def _causes(results: Results) -> str:
    def cells(label: str) -> list[str]:
        if label not in results:
            return ["", ""]
        return [_median(results[label]), _wins(results, label, _NAIVE_DCFR)]

    changes = [*_CHANGES, *_CHANGES_OF_THE_NETWORK]
    rows = [[label, *cells(label), *cells(label + _EXACT)] for label in changes]
    rows.append(["No bonus", _median(results[_NAIVE_DCFR]), "", "", ""])
    wins = f"Beats no bonus, of {len(results[_NAIVE_DCFR])}"
    return markdown(["Change", "The network's gain", wins, "The exact gain", wins], rows)


def _curve(runs: Runs) -> list[Point]:
    curve = []
    for index, point in enumerate(runs[0]):
        values = values_at(runs, "nash_conv", index)
        middle = statistics.median(values)
        curve.append(Point(episodes=point.episodes, nash_conv=middle, band=_interval(values)))
    return curve


def _draw(name: str, results: Results) -> None:
    groups = {
        "3. Baselines": list(_FIGURE_3),
        "4. With DCFR": ["VDCFR", _NAIVE_DCFR],
        "4. With fictitious play": ["VFSP", "Naive-FSP"],
    }
    panels = [
        (title, "episodes", {label: _curve(results[label]) for label in labels})
        for title, labels in groups.items()
    ]
    harness.plot(name, panels, y="nash_conv")


EXPERIMENTS = [
    *(Experiment(f"vcfr_{size}", _on_environments(_OURS, size, 20), _table) for size in _SIZES),
    Experiment("vcfr_causes", _on_environments(_ablations(), 4, 8), _causes),
    *(
        Experiment(
            name,
            _on_environments(_FIGURE_3 | _FIGURE_4, size, 8),
            _table,
            functools.partial(_draw, name),
        )
        for name, size in [("vcfr_paper", 4), ("vcfr_paper_5", 5)]
    ),
]
