"""Double Neural CFR: its convergence with our defaults and the paper's, and figures 4 and 5."""

import statistics
from typing import Any

import harness
from absl import app, flags
from harness import curve

_PARTS = flags.DEFINE_list("parts", None, "Which experiments to run; by default all.")
_SEEDS = flags.DEFINE_list("seeds", "1,2,3", "Seeds of the tables. The figures use the first.")
_ABLATION_ITERATIONS = flags.DEFINE_integer("ablation_iterations", 200, "For figure 4's middle.")
_PAPER_EPOCHS = flags.DEFINE_integer("paper_epochs", 20, "The most of a fit; the paper has 2,000.")
_MINUTES = flags.DEFINE_float("minutes", 10, "The training on the flop.")

_NO_LIMIT = "python_no_limit_leduc(stack=5)"
_ONE_CARD = "python_one_card_poker"
_HEADER = ["Game", "Median", "Each seed", "Median NashConv", "Iterations", "Longest run"]
_FULL = {"iterations": 1000}
_AS_IN_DNCFR = {"baseline": False, "batch_size": 20_000}  # the same estimator
_FLOP = "python_flop_nlhe(abstraction=small)"
# Each game's target, and the seconds that it has to reach it.
_OTHERS = {_ONE_CARD: (0.005, 120), "leduc_poker": (0.05, 600)}


def _row(label: str, points: list[Any]) -> list[str]:
    scores = [point.exploitability for point in points]
    return [
        label,
        f"{statistics.median(scores):.4f}",
        ", ".join(f"{score:.4f}" for score in scores),
        f"{statistics.median(point.nash_conv for point in points):.4f}",
        f"{max(point.iteration for point in points)}",
        f"{max(point.wall for point in points):.0f} s",
    ]


def _seeds() -> list[int]:
    return [int(seed) for seed in _SEEDS.value]


def _no_limit(title: str, **options: Any) -> None:
    runs = [curve("dncfr", _NO_LIMIT, _FULL, seed=seed, **options) for seed in _seeds()]
    marks = [[p for run in runs for p in run if p.iteration == n] for n in (200, 1000)]
    harness.print_table(title, _HEADER, [_row("No-limit Leduc", mark) for mark in marks])


def no_limit() -> None:
    _no_limit("Exploitability")


def small_batch() -> None:
    _no_limit("The paper's batch", batch_size=5000)


def _ends(game: str, budget: dict[str, Any], **options: Any) -> list[Any]:
    return [curve("dncfr", game, budget, seed=seed, **options)[-1] for seed in _seeds()]


def _paper(*runs: tuple[str, str, int, dict[str, Any]]) -> None:
    rows = (
        _row(label, _ends(game, {"iterations": iterations}, preset="paper", **options))
        for label, game, iterations, options in runs
    )
    harness.print_table("preset=paper", _HEADER, rows)


def paper() -> None:
    tables = dict.fromkeys(("regret_store", "average_store"), "table")
    _paper(
        ("One-Card Poker, two tables", _ONE_CARD, 100, tables),
        ("One-Card Poker", _ONE_CARD, 100, {}),
        *(("No-limit Leduc, two tables", _NO_LIMIT, count, tables) for count in (100, 200, 1000)),
    )


def _few_epochs() -> dict[str, Any]:
    return dict.fromkeys(("max_epochs", "average_max_epochs"), _PAPER_EPOCHS.value)


def paper_stopping() -> None:
    _paper(("No-limit Leduc", _NO_LIMIT, 100, _few_epochs()))


def paper_patient() -> None:
    options = _few_epochs() | dict.fromkeys(("stop_loss", "average_stop_loss"), 0.0)
    _paper(("No-limit Leduc, no stopping loss", _NO_LIMIT, 100, options))


def others() -> None:
    rows = (
        _row(game, _ends(game, {"target_exploitability": target, "seconds": seconds}))
        for game, (target, seconds) in _OTHERS.items()
    )
    harness.print_table("Until the target", _HEADER, rows)


def flop() -> None:
    rows = (
        [seed, *harness.exact_mbb("dncfr", _FLOP, [_MINUTES.value], seed=seed)[0]]
        for seed in _seeds()
    )
    harness.print_table(_FLOP, ["Seed", "Iterations", "Exploitability, mbb/g"], rows)


def figure4() -> None:
    seed = _seeds()[0]
    neural = curve("dncfr", _NO_LIMIT, _FULL, seed=seed)
    short = {"iterations": _ABLATION_ITERATIONS.value}
    ablations = {
        "tables": curve(
            "dncfr", _NO_LIMIT, short, seed=seed, regret_store="table", average_store="table"
        ),
        "regret network": curve("dncfr", _NO_LIMIT, short, seed=seed, average_store="table"),
        "average network": curve("dncfr", _NO_LIMIT, short, seed=seed, regret_store="table"),
        "both networks": [point for point in neural if point.iteration <= short["iterations"]],
    }
    warm = {
        f"from {name}": curve(
            "dncfr", _NO_LIMIT, {"iterations": 40}, seed=seed, warm_start=(name, 10)
        )
        for name in ("cfr", "rs_mccfr_plus")
    }
    methods = {
        "XFP": curve("xfp", _NO_LIMIT, _FULL),
        "tabular MCCFR+": curve("rs_mccfr_plus", _NO_LIMIT, _FULL, seed=seed, **_AS_IN_DNCFR),
        "DNCFR": neural,
    }
    # An iteration of NFSP is a batch of episodes, so touched nodes are the fairer axis.
    with_nfsp = methods | {
        "NFSP": curve("nfsp", _NO_LIMIT, {"iterations": 10_000}, seed=seed, preset="short")
    }
    harness.plot(
        "dncfr_baselines",
        [("No-limit Leduc", x, with_nfsp) for x in ("iteration", "touched_nodes")],
    )
    panels = [("No-limit Leduc", methods), ("Each network", ablations), ("Warm start at 10", warm)]
    harness.plot("dncfr_no_limit_leduc", [(title, "iteration", c) for title, c in panels])
    rows = [
        [k, c[-1].iteration, f"{c[-1].exploitability:.4f}"]
        for k, c in (with_nfsp | ablations).items()
    ]
    harness.print_table("Figure 4", ["Method", "Iteration", "Exploitability"], rows)
    harness.print_table(
        "Warm start",
        ["Source", "The table at iteration 10", "Its clone", "At iteration 50"],
        [
            [label, *(f"{p.exploitability:.4f}" for p in points if p.iteration in (10, 50))]
            for label, points in warm.items()
        ],
    )


def figure5() -> None:
    seed = _seeds()[0]

    def tabular(**options: Any) -> list[Any]:
        return curve("rs_mccfr_plus", _ONE_CARD, _FULL, seed=seed, **_AS_IN_DNCFR | options)

    batches = {f"batch {size}": tabular(batch_size=size) for size in (1, 100, 1000)}
    widths = {
        "outcome sampling": tabular(batch_size=1000, k=1, on_policy=True),
        "k = 1": tabular(batch_size=1000, k=1),
        "k = max": batches["batch 1000"],
    }
    methods = {
        "tabular MCCFR+": batches["batch 1000"],
        "DNCFR": curve("dncfr", _ONE_CARD, _FULL, seed=seed, batch_size=1000),
    }
    panels = [
        ("One-Card Poker", batches),
        ("k (batch 1,000)", widths),
        ("Table and networks", methods),
    ]
    harness.plot("dncfr_one_card_poker", [(title, "iteration", c) for title, c in panels])


def main(_: list[str]) -> None:
    parts = [no_limit, small_batch, paper, paper_stopping, paper_patient, others, flop]
    harness.run_parts([*parts, figure4, figure5], _PARTS.value)


if __name__ == "__main__":
    app.run(main)
