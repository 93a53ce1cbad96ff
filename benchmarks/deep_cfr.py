"""Deep CFR by traversals, and its continuous form: the targets, and the thesis's figures.

python benchmarks/deep_cfr.py --parts=small,speed,preflop,rollouts,leduc,stack20,thesis
"""

import statistics

import harness
import numpy as np
import pyspiel
from absl import app, flags

import ospiel_ext

_PARTS = flags.DEFINE_list("parts", None, "Which experiments to run; by default all.")
_SEEDS = (1, 2, 3)
_HANDS = 400_000
_PREFLOP = "python_preflop_nlhe"
_FLOP = "python_flop_nlhe"
# The training time of every run in a comparison.
_STACK20_SECONDS = 75
_PREFLOP_SECONDS = 180
_SAMPLED_SECONDS = {_PREFLOP: 120, _FLOP: 240}
# As in the thesis, there is no table, and every showdown has a sampled board.
_SAMPLED = {"ranges": False, "average": "policy_network", "all_in_equity": False, "seed": 1}


def small():
    """Kuhn and Leduc poker."""
    rows = []
    for label, game, budget, options in [
        (
            "Leduc with a regret table, 1,500 traversals, 148 iterations",
            "leduc_poker",
            {"iterations": 148},
            {"num_traversals": 1500, "merge": True},
        ),
        (
            "The same with no regret table",
            "leduc_poker",
            {"iterations": 148},
            {"num_traversals": 1500, "merge": False},
        ),
        (
            "The same with a policy network too, so with no table, and 100 steps",
            "leduc_poker",
            {"iterations": 148},
            {
                "num_traversals": 1500,
                "merge": False,
                "average": "policy_network",
                "train_steps": 100,
            },
        ),
        (
            "Leduc with a regret table, to 0.04",
            "leduc_poker",
            {"seconds": 600, "target_exploitability": 0.04},
            {"merge": True},
        ),
        (
            "Kuhn with a regret table, to 0.005",
            "kuhn_poker",
            {"seconds": 60, "target_exploitability": 0.005},
            {"merge": True},
        ),
    ]:
        ends = [harness.curve("deep_cfr", game, budget, seed=s, **options)[-1] for s in _SEEDS]
        scores = ", ".join(f"{end.exploitability:.4f}" for end in ends)
        nodes = f"{max(end.touched_nodes for end in ends):.3g}"
        rows.append([label, scores, nodes, f"{statistics.median(end.wall for end in ends):.0f} s"])
    header = ["Run", "Exploitability", "Most touched nodes", "Median time"]
    harness.print_table("Seeds 1 to 3", header, rows)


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


def preflop():
    """Exact exploitability in the large abstraction."""
    points, _ = harness.trained(
        "deep_cfr", f"{_PREFLOP}(abstraction=large)", _PREFLOP_SECONDS, seed=1, merge=True
    )
    first = next(point for point in points if point.exploitability <= 0.2)
    row = [
        f"{first.wall:.0f} s",
        f"{500 * points[-1].exploitability:.1f}",
        f"{points[-1].wall:.0f} s",
    ]
    harness.print_table("Preflop, large", ["First under 100 mbb/g", "Last, mbb/g", "After"], [row])


def _sampled(name, abstraction, num_rollouts):
    """Returns a run's iteration and policy at four times. The times include compiling."""
    algorithm = "continuous_deep_cfr" if abstraction == "none" else "deep_cfr"
    times = [_SAMPLED_SECONDS[name] * fifths / 5 for fifths in (2, 3, 4, 5)]
    game = f"{name}(abstraction={abstraction})"
    return harness.policies_after(algorithm, game, times, num_rollouts=num_rollouts, **_SAMPLED)


def rollouts():
    """Two roll-outs against none, at equal time."""

    def rows():
        for name, abstraction in [(_PREFLOP, "large"), (_FLOP, "small")]:
            for count in (0, 2):
                iteration, policy = _sampled(name, abstraction, count)[-1]
                score = 500 * ospiel_ext.exploitability(policy.game, policy)
                yield [name, abstraction, _SAMPLED_SECONDS[name], count, iteration, f"{score:.0f}"]

    header = ["Game", "Menu", "Seconds", "Roll-outs", "Iterations", "Exploitability, mbb/g"]
    harness.print_table("Roll-outs", header, rows())


def leduc():
    """The continuous form on no-limit Leduc."""
    budget = {"seconds": 1800, "target_exploitability": 0.1}
    game = "python_no_limit_leduc(stack=10)"
    end = harness.curve("continuous_deep_cfr", game, budget, seed=1, merge=True)[-1]
    row = [f"{end.exploitability:.4f}", end.iteration, f"{end.wall:.0f} s"]
    harness.print_table("No-limit Leduc, stack 10", ["Exploitability", "Iterations", "Time"], [row])


def stack20():
    """Exact exploitability in the full game."""
    full = pyspiel.load_game(f"{_PREFLOP}(stack=20)")
    rows = []
    plain = {"ranges": False, "bootstrap": False}  # The thesis reads a plain reservoir.
    for label, name, game, options in [
        ("Continuous", "continuous_deep_cfr", str(full), {"merge": True}),
        (
            "Deep CFR, `large`",
            "deep_cfr",
            f"{_PREFLOP}(stack=20,abstraction=large)",
            {"merge": True},
        ),
        ("`objective=thesis`", "continuous_deep_cfr", str(full), plain | {"objective": "thesis"}),
        (
            "`objective=thesis_text`",
            "continuous_deep_cfr",
            str(full),
            plain | {"objective": "thesis_text"},
        ),
    ]:
        points, policy = harness.trained(name, game, _STACK20_SECONDS, seed=1, **options)
        score = 500 * ospiel_ext.exploitability(full, policy)
        share = _all_in_share(full, policy)
        rows.append([label, points[-1].iteration, f"{score:.1f}", share])
    header = ["Method", "Iterations", "Exploitability, mbb/g", "All-in share of re-raises"]
    harness.print_table(f"Preflop, stack 20, {_STACK20_SECONDS} s", header, rows)


def thesis():
    """Figures 4.3 and 4.4: runs with roll-outs, against finished runs without them."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.8), layout="constrained")
    rows = []
    for name, axes in zip((_PREFLOP, _FLOP), figure.subplots(1, 2), strict=True):
        pairs = [("none", "large"), ("large", "large")] + [("none", "small")] * (name == _PREFLOP)
        for own, other in pairs:
            iterations, policies = zip(*_sampled(name, own, 2), strict=True)
            count, baseline = _sampled(name, other, 0)[-1]
            results = [
                ospiel_ext.match(pyspiel.load_game(name), p, baseline, _HANDS) for p in policies
            ]
            means, errors = 500 * np.array([(r.mean, 2 * r.stderr) for r in results]).T
            label = f"{'continuous' if own == 'none' else own} against {other}"
            axes.errorbar(iterations, means, errors, marker="o", label=label)
            rows.append([name, label, f"{iterations[-1]} and {count}", _mbb(results[-1])])
        axes.axhline(0, color="black", linewidth=0.8)
        axes.set(title=name, xlabel="iterations", ylabel="mbb/g won, with two standard errors")
        axes.legend()
    figure.savefig(harness.FIGURES / "continuous_deep_cfr.png", dpi=80)
    harness.print_table(
        "With roll-outs against without", ["Game", "Match", "Iterations", "Won"], rows
    )


def _all_in_share(game, policy):
    from ospiel_ext.poker.plotting.hand_grid import Viewer

    viewer = Viewer(policy, game)
    sizes = viewer.picture(viewer.follow("r6", [])[-1], []).frequencies
    return f"{sizes[game.rules.stack] / sum(p for action, p in sizes.items() if action > 1):.0%}"


def _mbb(estimate):
    return f"{estimate.mbb_per_game:,.0f} ± {500 * estimate.stderr:.0f} mbb/g"


def main(_):
    harness.run_parts([small, speed, preflop, rollouts, leduc, stack20, thesis], _PARTS.value)


if __name__ == "__main__":
    app.run(main)
