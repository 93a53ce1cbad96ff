"""Native play of OpenSpiel's `universal_poker`: its speed, and NFSP in limit hold'em.

python benchmarks/universal_poker.py --parts=episodes,flop,limit
"""

import harness
import pyspiel
from absl import app, flags

import ospiel_ext

_PARTS = flags.DEFINE_list("parts", None, "Which experiments to run; by default all.")
_MINUTES = flags.DEFINE_list("minutes", "2,5,10,20", "When NFSP is scored.")
_SEED = flags.DEFINE_integer("seed", 21, "NFSP's.")
_FHP = (
    "universal_poker(betting=limit,numPlayers=2,numRounds=2,blind=50 100,raiseSize=100 100,"
    "firstPlayer=1 2,maxRaises=3 4,numSuits=4,numRanks=13,numHoleCards=2,numBoardCards=0 3)"
)
_WARM_EPISODES = 20_000  # The first episodes are short, as an untrained response folds.


def episodes():
    game = pyspiel.load_game(harness.LIMIT_HOLDEM)

    def row(label, **options):
        ours = ospiel_ext.make_solver("nfsp", game, **options)
        same = vars(ours.config) | {"native": False, "replay_size": 200_000, "memory_size": 200_000}
        solvers = {"host": ospiel_ext.make_solver("nfsp", game, **same), "native": ours}
        for solver in solvers.values():
            solver.run(_WARM_EPISODES // ours.config.batch_size)
        times = harness.race({name: own.run for name, own in solvers.items()})
        rates = (f"{ours.config.batch_size / seconds:,.0f}" for seconds in times.values())
        return [label, *rates, f"{times['host'] / times['native']:.1f}"]

    rows = [
        row("The defaults"),
        row("The defaults, with the paper's inputs", encoding="paper"),
        row("The defaults of other games", batch_size=512, steps_per_update=192),
    ]
    header = ["Settings", "Through pyspiel", "Native", "Ratio"]
    harness.print_table("NFSP's episodes a second in limit hold'em", header, rows)


def flop():
    def row(label, **options):
        games = map(pyspiel.load_game, ("python_flop_limit_holdem", _FHP))
        solvers = [ospiel_ext.make_solver("deep_cfr", game, **options) for game in games]
        ours, theirs = harness.race({i: own.run for i, own in enumerate(solvers)}).values()
        return [label, *map(harness.duration, (ours, theirs)), f"{theirs / ours:.2f}"]

    header = ["Form", "`python_flop_limit_holdem`", "The string", "Ratio"]
    rows = [row("On ranges"), row("By traversals", ranges=False, online=False)]
    harness.print_table("An iteration of Deep CFR on FHP", header, rows)


def limit():
    game = pyspiel.load_game(harness.LIMIT_HOLDEM)
    solver = ospiel_ext.make_solver("nfsp", game, seed=_SEED.value)
    spent = 0.0

    def mbb(estimate):
        return f"{estimate.mbb_per_game:,.0f} ± {1000 * estimate.stderr / estimate.big_blind:.0f}"

    def row(minutes):
        nonlocal spent
        spent += harness.seconds(lambda: solver.run(seconds=60 * float(minutes) - spent))
        policy = solver.average_policy()
        won = (ospiel_ext.match(game, policy, own, 400_000) for own in ("always_call", "random"))
        return [minutes, f"{solver.episodes:,}", *map(mbb, won)]

    header = ["Minutes", "Episodes", "Against always-call", "Against random play"]
    harness.print_table("NFSP in limit hold'em, mbb/g", header, map(row, _MINUTES.value))
    policies = {"NFSP": solver.average_policy(), "Always-call": "always_call", "Random": "random"}
    rows = ([n, mbb(ospiel_ext.exploitability_bound(game, own))] for n, own in policies.items())
    harness.print_table("What a local best response wins, mbb/g", ["Policy", "Bound"], rows)


def main(_):
    harness.run_parts([episodes, flop, limit], _PARTS.value)


if __name__ == "__main__":
    app.run(main)
