"""Fictitious play: the targets, and the NFSP paper's figures 1 to 5.

python benchmarks/nfsp.py --parts=targets,leduc,flop,paper,speed,figures
"""

import itertools
import statistics

import harness
import pyspiel
from absl import app, flags

import ospiel_ext

_PARTS = flags.DEFINE_list("parts", None, "Which experiments to run; by default all.")
_EPISODES = flags.DEFINE_integer("episodes", 2_000_000, "Of each curve in figures 3 to 5.")
_PAPER_ITERATIONS = flags.DEFINE_integer("paper_iterations", 600_000, "Of `paper_leduc`.")
_SEEDS = flags.DEFINE_list("seeds", "1,2,3", "Of the runs with the preset `long`.")
_MINUTES = flags.DEFINE_float("minutes", 10, "Of each of those runs.")
_LEDUC = "leduc_poker"


def targets():
    rows = []
    for game, target, seconds in [("kuhn_poker", 0.01, 60), (_LEDUC, 0.06, 1200)]:
        budget = {"seconds": seconds, "target_exploitability": target}
        ends = [harness.curve("nfsp", game, budget, seed=seed)[-1] for seed in (1, 2, 3)]
        scores = ", ".join(f"{end.exploitability:.4f}" for end in ends)
        episodes = statistics.median(end.episodes for end in ends)
        rows.append([game, scores, ", ".join(f"{end.wall:.0f}" for end in ends), f"{episodes:.2g}"])
    header = ["Game", "Exploitability", "Seconds", "Median episodes"]
    harness.print_table("NFSP's defaults, seeds 1 to 3", header, rows)


def leduc():
    def row(seed):
        budget = {"seconds": 60 * _MINUTES.value, "eval_every": 200}
        points = harness.curve("nfsp", _LEDUC, budget, seed=seed, preset="long")
        under = list(itertools.takewhile(lambda p: p.exploitability < 0.04, reversed(points)))
        since = f"{under[-1].wall:.0f} s, for {len(under)} evaluations" if under else "never"
        return [seed, since, f"{points[-1].exploitability:.4f}", f"{points[-1].episodes:,}"]

    header = ["Seed", "Stays under 0.04 from", "At the end", "Episodes"]
    harness.print_table("Leduc, preset long", header, map(row, map(int, _SEEDS.value)))


def flop():
    def rows():
        game = "python_flop_limit_holdem"
        marks = [_MINUTES.value / 2, _MINUTES.value]
        for seed in map(int, _SEEDS.value):
            ends = harness.exact_mbb("nfsp", game, marks, seed=seed, preset="long")
            yield from ([seed, mark, *end] for mark, end in zip(marks, ends, strict=True))

    header = ["Seed", "Minutes", "Iterations", "Exploitability, mbb/g"]
    harness.print_table("Flop limit hold'em, preset long", header, rows())


def paper():
    budget = {"iterations": _PAPER_ITERATIONS.value}
    points = harness.curve("nfsp", _LEDUC, budget, seed=1, preset="paper_leduc")
    rows = [[f"{p.episodes:,}", f"{p.wall:.0f}", f"{p.exploitability:.4f}"] for p in points]
    harness.print_table("`paper_leduc`", ["Episodes", "Seconds", "Exploitability"], rows)


def speed():
    from open_spiel.python import rl_environment
    from open_spiel.python.algorithms import fictitious_play
    from open_spiel.python.jax import nfsp

    game = pyspiel.load_game(_LEDUC)
    environment = rl_environment.Environment(_LEDUC)
    agents = [
        nfsp.NFSP(
            player,
            game.information_state_tensor_size(),
            game.num_distinct_actions(),
            hidden_layers_sizes=[64],
            reservoir_buffer_capacity=2_000_000,
            anticipatory_param=1.0,
            replay_buffer_capacity=200_000,
            batch_size=128,
            learn_every=64,
            min_buffer_size_to_learn=128,
        )
        for player in (0, 1)
    ]

    def episode():
        step = environment.reset()
        while not step.last():
            step = environment.step([agents[step.observations["current_player"]].step(step).action])
        for agent in agents:
            agent.step(step)

    harness.repeat(episode)(10)  # It fails if it learns before its reservoir has a sample.
    for agent in agents:
        agent._anticipatory_param = 0.1
    harness.repeat(episode)(700)  # Until both of its networks are learning, and compiled.
    rows = []
    for label, size in [("one at a time", 1), ("ours 512 at once", 512)]:
        options = {"preset": "paper_leduc", "encoding": "game", "batch_size": size}
        ours = ospiel_ext.make_solver("nfsp", game, **options)
        compiling = harness.seconds(ours.evaluate_and_update_policy)
        ours.run(1000)  # Until it is learning too.
        times = harness.race(
            {"theirs": harness.repeat(lambda: harness.repeat(episode)(50)), "ours": ours.run}
        )
        theirs = times["theirs"] / 50
        each = times["ours"] / size
        durations = map(harness.duration, (theirs, each, compiling))
        rows.append([f"An NFSP episode, {label}", *durations, f"{theirs / each:,.0f}x"])
    xfp = ospiel_ext.make_solver("xfp", game)
    peer = fictitious_play.XFPSolver(game)
    compiling = harness.seconds(xfp.evaluate_and_update_policy)
    times = harness.race({"theirs": harness.repeat(peer.iteration), "ours": xfp.run}, rounds=3)
    durations = map(harness.duration, (*times.values(), compiling))
    rows.append(["An XFP iteration", *durations, f"{times['theirs'] / times['ours']:,.0f}x"])
    harness.print_table("Leduc", ["", "OpenSpiel", "Ours", "Our compiling", "Ratio"], rows)


def figures():
    def xfp(**options):
        return harness.curve("xfp", _LEDUC, {"iterations": 20_000}, **options)

    def nfsp(**options):
        budget = {"iterations": _EPISODES.value // 512}
        return harness.curve("nfsp", _LEDUC, budget, seed=1, **options)

    steps = {"1 / t": xfp()} | {str(s): xfp(step_size=s) for s in (1.0, 0.1, 0.01, 0.001)}
    noises = {"none": xfp()} | {str(chance): xfp(noise=chance) for chance in (0.1, 0.3, 0.5)}
    harness.plot("xfp", [("1. Step size", "iteration", steps), ("2. Noise", "iteration", noises)])
    widths = {f"width {w}": nfsp(width=w) for w in (8, 32)} | {"width 64": nfsp()}
    # A memory that these shorter runs overfill about as the paper's runs overfill theirs.
    ablations = {
        "reservoir": nfsp(memory_size=50_000),
        "sliding window": nfsp(memory_size=50_000, memory="window"),
        "exponential reservoir": nfsp(memory_size=50_000, memory="exponential"),
        "anticipatory 0.5": nfsp(memory_size=50_000, anticipatory=0.5),
    }
    baselines = {
        "NFSP": nfsp(),
        "DQN's average": nfsp(anticipatory=1.0),
        "paper_leduc": nfsp(preset="paper_leduc"),
    }
    panels = [("3. Networks", widths), ("4. Ablations", ablations), ("5. Baselines", baselines)]
    harness.plot("nfsp", [(title, "episodes", curves) for title, curves in panels])
    rows = [
        [label, f"{points[-1].exploitability:.3f}"]
        for _, curves in panels
        for label, points in curves.items()
    ]
    harness.print_table(f"After {_EPISODES.value:,} episodes", ["Run", "Exploitability"], rows)


def main(_):
    harness.run_parts([targets, leduc, flop, paper, speed, figures], _PARTS.value)


if __name__ == "__main__":
    app.run(main)
