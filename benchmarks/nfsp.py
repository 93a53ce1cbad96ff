"""NFSP: a long run on the flop, and its speed beside OpenSpiel's.

python benchmarks/nfsp.py --parts=flop,speed
"""

import harness
import pyspiel
from absl import app, flags

import ospiel_ext

_PARTS = flags.DEFINE_list("parts", None, "Which experiments to run; by default all.")
_SEEDS = flags.DEFINE_list("seeds", "1,2,3", "Of the runs with the preset `long`.")
_MINUTES = flags.DEFINE_float("minutes", 10, "Of each of those runs.")
_LEDUC = "leduc_poker"


def flop():
    def rows():
        game = "python_flop_limit_holdem"
        marks = [_MINUTES.value / 2, _MINUTES.value]
        for seed in map(int, _SEEDS.value):
            ends = harness.exact_mbb("nfsp", game, marks, seed=seed, preset="long")
            yield from ([seed, mark, *end] for mark, end in zip(marks, ends, strict=True))

    header = ["Seed", "Minutes", "Iterations", "Exploitability, mbb/g"]
    harness.print_table("Flop limit hold'em, preset long", header, rows())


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


def main(_):
    harness.run_parts([flop, speed], _PARTS.value)


if __name__ == "__main__":
    app.run(main)
