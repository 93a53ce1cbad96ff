"""Deep CFR by traversals, and its continuous form: the targets, and the thesis's figures.

python benchmarks/deep_cfr.py --parts=small,speed,preflop,rollouts,leduc,stack20,stack100
"""

import statistics

import harness
import numpy as np
import pyspiel
from absl import app, flags

import ospiel_ext

_PARTS = flags.DEFINE_list("parts", None, "Which experiments to run; by default all.")
_SEEDS = (1, 2, 3)
_HANDS = 1_000_000
_PREFLOP, _FLOP = "python_preflop_nlhe", "python_flop_nlhe"
# The training time of every run in a comparison, by game.
_SECONDS = {"stack20": 75, _PREFLOP: 180, _FLOP: 360}
_ROLLOUT_SECONDS = 100


def small():
    """Kuhn and Leduc poker."""
    rows = []
    for label, game, budget, options in [
        (
            "Leduc, 1,500 traversals, 150 iterations",
            "leduc_poker",
            {"iterations": 150},
            {"num_traversals": 1500},
        ),
        (
            "The same with reservoirs and a policy network, so with no table",
            "leduc_poker",
            {"iterations": 150},
            {"num_traversals": 1500, "merge": False, "average": "policy_network"},
        ),
        (
            "Leduc, defaults, to 0.04",
            "leduc_poker",
            {"seconds": 600, "target_exploitability": 0.04},
            {},
        ),
        (
            "Kuhn, defaults, to 0.005",
            "kuhn_poker",
            {"seconds": 60, "target_exploitability": 0.005},
            {},
        ),
    ]:
        ends = [harness.curve("deep_cfr", game, budget, seed=s, **options)[-1] for s in _SEEDS]
        scores = ", ".join(f"{end.exploitability:.4f}" for end in ends)
        rows.append([label, scores, f"{statistics.median(end.wall for end in ends):.0f} s"])
    harness.print_table("Seeds 1 to 3", ["Run", "Exploitability", "Median time"], rows)


def speed():
    """An iteration on Leduc against OpenSpiel's JAX Deep CFR, after each has compiled."""
    from open_spiel.python.jax import deep_cfr

    game = pyspiel.load_game("leduc_poker")
    settings = {"num_traversals": 1500, "learning_rate": 1e-3}
    theirs = deep_cfr.DeepCFRSolver(
        game,
        advantage_network_layers=(64, 64, 64),
        num_iterations=1,
        batch_size_advantage=2048,
        advantage_network_train_steps=750,
        **settings,
    )
    theirs._learn_strategy_network = lambda: 0.0  # It is fitted once, not in each iteration.
    first, peer = (harness.seconds(theirs.solve) for _ in range(2))
    rows = [["OpenSpiel", *map(harness.duration, (first, peer)), ""]]
    settings |= {"num_layers": 3, "train_batch_size": 2048, "train_steps": 750}
    for label, options in [
        ("Ours, the same settings", {"merge": False, "bootstrap": False}),
        ("Ours, with a regret table", {"merge": True}),
    ]:
        ours = ospiel_ext.make_solver("deep_cfr", game, reinitialize=True, **settings, **options)
        first = harness.seconds(ours.evaluate_and_update_policy)
        each = statistics.median(harness.seconds(ours.evaluate_and_update_policy) for _ in range(5))
        rows.append([label, *map(harness.duration, (first, each)), f"{peer / each:.0f}x"])
    header = ["Solver", "First iteration, with compiling", "A later one", "Ratio"]
    harness.print_table("Deep CFR on Leduc", header, rows)


def baseline(game, abstraction):
    name = f"{game}(abstraction={abstraction})"
    return harness.trained("deep_cfr", name, _SECONDS[game], seed=1, ranges=False)


def preflop():
    """Exact exploitability in the large abstraction."""
    run = baseline(_PREFLOP, "large")
    first = next(point for point in run.points if point.exploitability <= 0.2)
    row = [
        f"{first.wall:.0f} s",
        f"{500 * run.points[-1].exploitability:.1f}",
        f"{run.points[-1].wall:.0f} s",
    ]
    harness.print_table("Preflop, large", ["First under 100 mbb/g", "Last, mbb/g", "After"], [row])


def rollouts():
    """Two roll-outs against none, with sampled boards as in the thesis."""
    rows = []
    for name in (_PREFLOP, _FLOP):
        game, options = f"{name}(abstraction=large)", {"seed": 1, "all_in_equity": False}
        rolled = harness.trained("deep_cfr", game, _ROLLOUT_SECONDS, num_rollouts=2, **options)
        count = rolled.points[-1].iteration
        plain = harness.trained("deep_cfr", game, _ROLLOUT_SECONDS, also_at=count, **options)
        for label, other in [("iterations", plain.also), ("time", plain.policies[-1])]:
            result = ospiel_ext.match(other.game, rolled.policies[-1], other, _HANDS // 2)
            counts = f"{count} and {count if label == 'iterations' else plain.points[-1].iteration}"
            scores = "not exact"
            if name == _PREFLOP:
                by_iteration = {point.iteration: point.exploitability for point in plain.points}
                theirs = (
                    by_iteration[count]
                    if label == "iterations"
                    else plain.points[-1].exploitability
                )
                scores = f"{500 * rolled.points[-1].exploitability:.0f} and {500 * theirs:.0f}"
            rows.append([name, label, counts, scores, _mbb(result)])
    header = [
        "Game",
        "Equal",
        "Iterations, with and without",
        "Exploitability, mbb/g",
        "With against without",
    ]
    harness.print_table("Roll-outs", header, rows)


def leduc():
    """The continuous form on no-limit Leduc."""
    budget = {"seconds": 1800, "target_exploitability": 0.1}
    end = harness.curve("continuous_deep_cfr", "python_no_limit_leduc(stack=10)", budget, seed=1)[
        -1
    ]
    row = [f"{end.exploitability:.4f}", end.iteration, f"{end.wall:.0f} s"]
    harness.print_table("No-limit Leduc, stack 10", ["Exploitability", "Iterations", "Time"], [row])


def stack20():
    """Exact exploitability in the full game."""
    full, rows = pyspiel.load_game(f"{_PREFLOP}(stack=20)"), []
    plain = {"bootstrap": False}  # The thesis's objectives read a reservoir as it does.
    for label, name, game, options in [
        ("Continuous", "continuous_deep_cfr", str(full), {}),
        ("Deep CFR, `large`", "deep_cfr", f"{_PREFLOP}(stack=20,abstraction=large)", {}),
        ("`objective=thesis`", "continuous_deep_cfr", str(full), plain | {"objective": "thesis"}),
        (
            "`objective=thesis_text`",
            "continuous_deep_cfr",
            str(full),
            plain | {"objective": "thesis_text"},
        ),
    ]:
        run = harness.trained(name, game, _SECONDS["stack20"], seed=1, **options)
        policy = run.policies[-1]
        score, share = 500 * ospiel_ext.exploitability(full, policy), _all_in_share(full, policy)
        rows.append([label, run.points[-1].iteration, f"{score:.1f}", share])
    header = ["Method", "Iterations", "Exploitability, mbb/g", "All-in share of re-raises"]
    harness.print_table(f"Preflop, stack 20, {_SECONDS['stack20']} s", header, rows)


def stack100():
    """Figures 4.3 and 4.4: the continuous form along its run, against the finished baselines."""
    from matplotlib.figure import Figure

    figure, rows = Figure(figsize=(11, 3.8), layout="constrained"), []
    for name, axes in zip((_PREFLOP, _FLOP), figure.subplots(1, 2), strict=True):
        game = pyspiel.load_game(name)
        run = harness.trained("continuous_deep_cfr", name, _SECONDS[name], seed=1, ranges=False)
        for abstraction in ("small", "large"):
            other, counts = baseline(name, abstraction).policies[-1], [_HANDS // 10] * 3 + [_HANDS]
            results = [
                ospiel_ext.match(game, p, other, n)
                for p, n in zip(run.policies, counts, strict=True)
            ]
            means, errors = 500 * np.array([(r.mean, 2 * r.stderr) for r in results]).T
            axes.errorbar(run.iterations, means, errors, marker="o", label=f"against {abstraction}")
            rows.append([name, abstraction, run.iterations[-1], _mbb(results[-1])])
        axes.axhline(0, color="black", linewidth=0.8)
        axes.set(title=name, xlabel="iterations", ylabel="mbb/g won, with two standard errors")
        axes.legend()
        if name == _PREFLOP:
            exact = ospiel_ext.make_solver(
                "dcfr_plus", pyspiel.load_game(f"{name}(abstraction=large)")
            )
            exact.run(3000)
            shares = [_all_in_share(game, p) for p in (run.policies[-1], exact.average_policy())]
    figure.savefig(harness.FIGURES / "continuous_deep_cfr.png", dpi=80)
    harness.print_table("Stack 100", ["Game", "Baseline", "Iterations", "Continuous wins"], rows)
    print("\nAll-in share of raises after a pot-sized raise: {} (exact, large: {})".format(*shares))


def _all_in_share(game, policy):
    from ospiel_ext.plotting.hand_grid import Viewer

    viewer = Viewer(policy, game)
    sizes = viewer.picture(viewer.follow("r6", [])[-1], []).frequencies
    return f"{sizes[game.rules.stack] / sum(p for action, p in sizes.items() if action > 1):.0%}"


def _mbb(estimate):
    return f"{estimate.mbb_per_game:,.0f} ± {500 * estimate.stderr:.0f} mbb/g"


def main(_):
    harness.run_parts([small, speed, preflop, rollouts, leduc, stack20, stack100], _PARTS.value)


if __name__ == "__main__":
    app.run(main)
