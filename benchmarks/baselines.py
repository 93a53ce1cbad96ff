"""Every method with networks at equal time, the learned response, and ESCHER beside OpenSpiel's.

python benchmarks/baselines.py --parts=leduc,liars_dice,flop,response,escher

The comparisons are `ospiel-ext compare`, and continue where they were. The last part needs the
packages torch and dm-tree.
"""

import harness
import pyspiel
from absl import app, flags

import ospiel_ext
from ospiel_ext.cli import main as command

_METHODS = "deep_cfr,dncfr,nfsp,dream,escher,vr_deep_dcfr_plus,vr_deep_pdcfr_plus,deep_mmd,ppo"
_PARTS = flags.DEFINE_list("parts", None, "Which experiments to run; by default all.")
_ALGORITHMS = flags.DEFINE_list("algorithms", _METHODS, "Which to compare.")
_SECONDS = flags.DEFINE_float("seconds", 60, "Each run's, and each response's.")
_SEEDS = flags.DEFINE_string("seeds", "21,22,23", "Those of a comparison.")
_OUT = flags.DEFINE_string("out", "runs/baselines", "Where the comparisons are kept.")


def _compare(game, **with_options):
    names = [with_options.get(name, name) for name in _ALGORITHMS.value]
    settings = {"game": game, "seconds": _SECONDS.value, "seeds": _SEEDS.value}
    words = [f"--{name}={value}" for name, value in settings.items()]
    print(f"\n{harness.machine()}")
    if status := command.run(["compare", *names, *words, f"--out={_OUT.value}/{game}"]):
        raise SystemExit(status)


def leduc():
    _compare("leduc_poker", deep_cfr="deep_cfr(merge=true)", nfsp="nfsp(preset=short)")


def liars_dice():
    _compare("liars_dice", deep_cfr="deep_cfr(merge=true)")


def flop():
    _compare("python_flop_limit_holdem")


def response():
    def rows():
        for name in ("leduc_poker", "liars_dice"):
            game = pyspiel.load_game(name)
            solver = ospiel_ext.make_solver("nfsp", game, seed=21, preset="short")
            solver.run(1000)
            policies = {"Uniform": pyspiel.UniformPolicy(), "NFSP, early": solver.average_policy()}
            for label, policy in policies.items():
                exact = ospiel_ext.exploitability(game, policy)
                options = {"seconds": _SECONDS.value}
                bound = ospiel_ext.exploitability_bound(game, policy, 1_000_000, 21, **options)
                found = f"{bound.mean:.3f} ± {bound.stderr:.3f}", f"{bound.mean / exact:.0%}"
                yield [f"`{name}`", label, f"{exact:.3f}", *found, f"{bound.episodes:,}"]

    header = ["Game", "Policy", "Exact", "The response wins", "Share", "Its episodes"]
    harness.print_table("A learned response", header, rows())


def escher():
    """Both make OpenSpiel's default episodes and steps for regrets and values."""
    import torch
    from open_spiel.python.pytorch import escher as theirs

    game = pyspiel.load_game("leduc_poker")
    config = theirs.Config()
    torch.set_num_threads(harness.cores())
    agent = theirs.Agent(game, config)
    training = theirs.TrainConfig(game)
    ours = ospiel_ext.make_solver(
        "escher",
        game,
        bootstrap=False,
        reinitialize=True,
        average="networks",
        width=config.regret_net[0],
        num_layers=len(config.regret_net),
        batch_size=config.regret_traversals + config.value_traversals,
        train_steps=config.regret_batch_steps,
        train_batch_size=config.regret_batch_size,
        value_train_steps=config.value_batch_steps,
        value_batch_size=config.value_batch_size,
    )
    runners = {"OpenSpiel": harness.repeat(lambda: theirs._train_regret(training, agent))}
    times = harness.race(runners | {"Ours": ours.run}, rounds=2)
    row = [*map(harness.duration, times.values()), f"{times['OpenSpiel'] / times['Ours']:.0f}"]
    harness.print_table("An iteration of ESCHER on Leduc", [*times, "Ratio"], [row])


def main(_):
    harness.run_parts([leduc, liars_dice, flop, response, escher], _PARTS.value)


if __name__ == "__main__":
    app.run(main)
