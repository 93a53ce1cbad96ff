"""Deep CFR by traversals, and its continuous form. See also thesis_figures.py.

python benchmarks/deep_cfr.py --parts=small,speed,preflop,online,buffers,rollouts,leduc,stack20
"""

import statistics

import harness
import pyspiel
from absl import app, flags

import ospiel_ext

_PARTS = flags.DEFINE_list("parts", None, "Which experiments to run; by default all.")
_FLOP_SEEDS = flags.DEFINE_multi_integer("seed", (11, 12), "The seeds of the runs on the flop.")
_MINUTES = flags.DEFINE_float("minutes", 10, "The time of online and buffers, with compiling.")
_ROLLOUTS = flags.DEFINE_multi_integer("num_rollouts", (0, 1, 2), "The numbers to compare.")
_SEEDS = (1, 2, 3)
_PREFLOP = "python_preflop_nlhe"
_SMALL_FLOP = "python_flop_nlhe(abstraction=small)"
# The training time of every run in a comparison.
_STACK20_SECONDS = 75
_PREFLOP_SECONDS = 180
_ROLLOUT_SECONDS = 40
_ROLLOUT_ITERATIONS = 30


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


def _flop(title, **options):
    marks = [_MINUTES.value / 4, _MINUTES.value]

    def row(seed):
        ends = harness.exact_mbb("deep_cfr", _SMALL_FLOP, marks, ranges=False, seed=seed, **options)
        return [seed, *(score for _, score in ends)]

    header = ["Seed", *(f"mbb/g after {mark:g} min" for mark in marks)]
    harness.print_table(title, header, map(row, _FLOP_SEEDS.value))


def online():
    """Exact exploitability on the flop with one bet size."""
    _flop("The flop, small, online")


def buffers():
    """The same with fits to buffers."""
    _flop("The flop, small, with buffers", online=False)


def rollouts():
    """Each number of roll-outs after equal iterations, and after equal time without compiling."""
    game = pyspiel.load_game(_SMALL_FLOP)

    def row(count, seed):
        solver = ospiel_ext.make_solver(
            "deep_cfr", game, ranges=False, num_rollouts=count, seed=seed
        )
        solver.evaluate_and_update_policy()
        spent = 0
        at_iteration = at_time = None
        while at_iteration is None or at_time is None:
            spent += harness.seconds(solver.evaluate_and_update_policy)
            if solver.iteration == _ROLLOUT_ITERATIONS:
                at_iteration = solver.average_policy()
            if at_time is None and spent >= _ROLLOUT_SECONDS:
                at_time = solver.average_policy()
        scores = [
            f"{500 * ospiel_ext.exploitability(game, p):.0f}" for p in (at_iteration, at_time)
        ]
        return [count, seed, f"{spent / (solver.iteration - 1):.2f}", *scores]

    header = ["Roll-outs", "Seed", "Seconds an iteration"]
    header += [f"mbb/g at iteration {_ROLLOUT_ITERATIONS}", f"mbb/g at {_ROLLOUT_SECONDS} s"]
    rows = (row(count, seed) for count in _ROLLOUTS.value for seed in _FLOP_SEEDS.value)
    harness.print_table("Roll-outs on the flop, small", header, rows)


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


def _all_in_share(game, policy):
    from ospiel_ext.poker.plotting.hand_grid import Viewer

    viewer = Viewer(policy, game)
    sizes = viewer.picture(viewer.follow("r6", [])[-1], []).frequencies
    return f"{sizes[game.rules.stack] / sum(p for action, p in sizes.items() if action > 1):.0%}"


def main(_):
    harness.run_parts(
        [small, speed, preflop, online, buffers, rollouts, leduc, stack20], _PARTS.value
    )


if __name__ == "__main__":
    app.run(main)
