"""Figures 3 and 4 of the VCFR paper: NashConv in the true game, by episodes played."""

import types
from typing import Any

import harness
import numpy as np
from absl import app, flags

_MAX_BIDS = flags.DEFINE_list("max_bids", "4,5", "The sizes of uncertain-reward Leduc.")
_SEEDS = flags.DEFINE_list("seeds", "0,1,2,3,4", "Seeds of the environments, and of the learners.")
_ROUNDS = flags.DEFINE_integer("rounds", 20_000, "Rounds, of two episodes each.")

_METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "VCFR, default": ("vcfr", {}),
    "VCFR, network": ("vcfr", {"preset": "network"}),
    "VCFR, bonus": ("vcfr", {"preset": "bonus"}),
    "VCFR, paper": ("vcfr", {"preset": "paper"}),
    "PSRL-CFR": ("psrl_cfr", {}),
    "Naive": ("vcfr", {"preset": "naive"}),
    "Random": ("vcfr", {"preset": "random"}),
    "Random, then solve": ("vcfr", {"preset": "random_then_solve"}),
    "MCCFR-OS": ("mccfr", {"sampling": "outcome", "exploration": 0.1, "batch_size": 1}),
    "VDCFR": ("vcfr", {"preset": "bonus", "rule": "dcfr", "solve_iterations": 0}),
    "Naive-DCFR": ("vcfr", {"preset": "naive_dcfr"}),
    "VFSP": ("vcfr", {"preset": "bonus", "rule": "fictitious_play", "solve_iterations": 0}),
    "FSP": ("fsp", {"batch_size": 1, "memory_size": 40_000, "exploration": 0.1}),
}
_FIGURE_4 = ("VDCFR", "Naive-DCFR", "VFSP", "FSP")


def _runs(max_bid: str) -> dict[str, list[list[Any]]]:
    runs: dict[str, list[list[Any]]] = {label: [] for label in _METHODS}
    budget = {"iterations": _ROUNDS.value, "eval_every": _ROUNDS.value // 8}
    for seed in map(int, _SEEDS.value):
        game = f"python_uncertain_leduc(max_bid={max_bid},seed={seed})"
        for label, (algorithm, options) in _METHODS.items():
            runs[label].append(harness.curve(algorithm, game, budget, seed=seed, **options))
    return runs


def _summary(seeds: list[list[Any]]) -> list[Any]:
    """The median over seeds at each evaluation, and the quartiles as a band."""
    return [
        types.SimpleNamespace(
            episodes=2 * points[0].iteration,
            nash_conv=np.median([p.nash_conv for p in points]),
            band=np.percentile([p.nash_conv for p in points], [25, 75]),
        )
        for points in zip(*seeds, strict=True)
    ]


def _cells(seeds: list[list[Any]]) -> list[str]:
    finals = [run[-1].nash_conv for run in seeds]
    spread = f"{np.median(finals):.4f} ({min(finals):.4f} to {max(finals):.4f})"
    return [spread, f"{max(run[-1].wall for run in seeds):.0f} s"]


def main(_: list[str]) -> None:
    results = {max_bid: _runs(max_bid) for max_bid in _MAX_BIDS.value}
    harness.print_table(
        "Final NashConv: median (least to most)",
        ["Method", *(c for size in results for c in (f"`max_bid={size}`", "Longest run"))],
        [[m, *(c for runs in results.values() for c in _cells(runs[m]))] for m in _METHODS],
    )
    for name, labels in [
        ("vcfr_baselines", [label for label in _METHODS if label not in _FIGURE_4]),
        ("vcfr_inner_solvers", _FIGURE_4),
    ]:
        panels = [
            (f"max_bid = {size}", "episodes", {label: _summary(runs[label]) for label in labels})
            for size, runs in results.items()
        ]
        harness.plot(name, panels, y="nash_conv")


if __name__ == "__main__":
    app.run(main)
