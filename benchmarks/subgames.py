"""Solves four endgames of the Libratus match (Brown and Sandholm), beside plain C on one core.

python benchmarks/subgames.py --folder=FOLDER

The folder has OpenSpiel's subgame1.txt to subgame4.txt, from games/universal_poker/endgames.
It also solves two flops that desktop solvers are compared on.
"""

import ctypes
import functools
import re
import statistics

import harness
import numpy as np
import pyspiel
from absl import app, flags

import ospiel_ext
from ospiel_ext.poker.games import hand_ranking, starting_hands
from ospiel_ext.poker.games.subgame.game import faced, free_of

_FOLDER = flags.DEFINE_string("folder", None, "Where the ranges are.", required=True)
_NUMBERS = flags.DEFINE_list("numbers", "4,3,2,1", "Which endgames.")
_PARTS = flags.DEFINE_list("parts", None, "Which experiments to run; by default all.")
_ALGORITHM = flags.DEFINE_string("algorithm", "dcfr_plus", "Ours. The C program has DCFR.")
# The board, the pot, and the exploitability to reach as a share of it.
_ENDGAMES = {
    "1": ("7s9h9cTc", 500, 0.003),
    "2": ("Ts6hAh7c", 4780, 0.003),
    "3": ("4s8hTc9h2s", 500, 0.001),
    "4": ("JsKs5cQs7d", 3750, 0.001),
}
# This is a preset of PioSOLVER's. Its published value for player 0 is 15.11, and with the rake the
# two values are 5.57 and -23.02.
_PIO_FLOP = {
    "board": "QsJh2h",
    "pot": 180,
    "stack": 910,
    "bets": "52%/55%/70%",
    "raises": "45%",
    "range0": (
        "88+;A8s+;A5s-A2s:0.5;AJo+;ATo:0.75;K9s+;KQo;KJo:0.75;KTo:0.25;Q9s+;QJo:0.5;J8s+;"
        "JTo:0.25;T8s+;T7s:0.45;97s+;96s:0.45;87s;86s:0.75;85s:0.45;75s+:0.75;74s:0.45;"
        "65s:0.75;64s:0.5;63s:0.45;54s:0.75;53s:0.5;52s:0.45;43s:0.5;42s:0.45;32s:0.45"
    ),
    "range1": (
        "AA:0.25;99-22;AJs-A2s;AQo-A8o;K2s+;K9o+;Q2s+;Q9o+;J6s+;J9o+;T6s+;T9o;96s+;"
        "95s:0.5;98o;86s+;85s:0.5;75s+;74s:0.5;64s+;63s:0.5;54s;53s:0.5;43s"
    ),
}
_SINGLE_RAISED_POT = {
    "board": "Qs7h2h",
    "pot": 55,
    "stack": 975,
    "bets": "33%;75%/75%/75%",
    "raises": "3x",
    "range0": (
        "TT-22;AJs-A2s;KJs-K2s;Q2s+;J5s+;T6s+;96s+;85s+;74s+;64s+;53s+;43s;AJo-A2o;K9o+;"
        "Q9o+;J9o+;T9o;98o;87o"
    ),
    "range1": ("22+;A2s+;K5s+;Q8s+;J8s+;T8s+;97s+;86s+;75s+;65s;54s;A5o+;KTo+;QTo+;JTo"),
}
_FOLD = -1
_SHOWDOWN = -2
_DEAL = -3
_NODE = np.dtype([*((name, "i4") for name in ("player", "count", "first", "row")), ("stake", "f4")])
_CHECK_EVERY = 10


def parameters(number):
    board, pot, _ = _ENDGAMES[number]
    path = f"{_FOLDER.value}/subgame{number}.txt"
    chips = {"pot": pot, "stack": 20_000 - pot // 2}
    ranges = {"range0": path, "range1": path, "range_order": "openspiel"}
    return {"board": board, "abstraction": "1;allin", **ranges, **chips}


class PlainC:
    """Drives subgame.c. It leaves out the hands that are in neither range."""

    def __init__(self, game, library):
        self._sweep = library.sweep
        pointer = ctypes.c_void_p
        whole = ctypes.c_int
        real = ctypes.c_float
        rules = game.rules
        self._sweep.argtypes = [pointer, pointer, whole, pointer, pointer, whole, whole, real, real]
        queue = [(rules.start(), 0)]
        nodes = []
        rows = [0, 0]
        for betting, dealt in queue:
            if not betting.folded and dealt < min(betting.round, rules.num_rounds - 1):
                nodes.append((_DEAL, 1, len(queue), 0, 0))
                queue.append((betting, dealt + 1))
            elif rules.is_over(betting):
                kind = _FOLD if betting.folded else _SHOWDOWN
                nodes.append((kind, 0, 0, 0, rules.winnings(betting, 1)))
            else:
                actions = rules.legal_actions(betting)
                nodes.append((betting.player, len(actions), len(queue), rows[dealt], 0))
                rows[dealt] += len(actions)
                queue += [(rules.apply(betting, action), dealt) for action in actions]
        self._nodes = np.array(nodes, _NODE)
        self._kept = []
        self.iteration = 0
        hands = np.flatnonzero(game.ranges.any(axis=0))
        hands = hands[self._board(hands, game.given_board, rows[0])]
        for card in sorted(set(range(52)) - set(game.given_board)) if rules.num_rounds > 1 else ():
            self._board(hands, (*game.given_board, card), rows[1])
        self._boards = np.array([[len(x[0]), *(a.ctypes.data for a in x)] for x in self._kept])
        self._ranges = np.ascontiguousarray(game.ranges[:, hands], "f4")
        self._total = game.ranges[0] @ faced(game.ranges[1])

    def run(self, count):
        for t in range(self.iteration + 1, self.iteration + count + 1):
            for player in (0, 1):
                self._values(player, 0, t**1.5 / (t**1.5 + 1), t**2)
        self.iteration += count

    def exploitability(self):
        return sum(self._ranges[p] @ self._values(p, 1, 0, 0) for p in (0, 1)) / self._total / 2

    def _values(self, player, *more):
        values = np.empty(self._ranges.shape[1], "f4")
        tree = self._nodes.ctypes.data, self._boards.ctypes.data, len(self._boards) - 1
        self._sweep(*tree, self._ranges[1 - player].ctypes.data, values.ctypes.data, player, *more)
        return values

    def _board(self, hands, cards, rows):
        order = np.flatnonzero(free_of(cards)[hands])
        holes = starting_hands.hands()[hands[order]]
        strength = hand_ranking.strength(np.hstack([holes, np.tile(cards, (len(holes), 1))]))
        fields = np.array([*holes.T, strength, order], "i4")[:, strength.argsort()]
        tables = np.zeros((2, rows, len(order)), "f4")
        self._kept.append([*np.ascontiguousarray(fields), *tables])
        return fields[3]


def _timed(make, target):
    """The iterations to the target, their seconds without compiling and scoring, and the solver."""
    make().run(1)
    solver = make()
    seconds = 0.0
    while not solver.iteration or solver.exploitability() > target:
        seconds += harness.seconds(lambda: solver.run(_CHECK_EVERY))
    count = solver.iteration
    if seconds < 2:  # In one piece, and the best of three.
        seconds = min(harness.seconds(lambda s=make(): s.run(count)) for _ in range(3))  # noqa: B008
    return count, seconds, solver


def race():
    library = harness.c_library("subgame.c", "-ffast-math")

    def row(number):
        game = pyspiel.load_game("python_holdem_subgame", parameters(number))
        _, pot, share = _ENDGAMES[number]
        ours = _timed(lambda: ospiel_ext.make_solver(_ALGORITHM.value, game), pot * share)
        theirs = _timed(lambda: PlainC(game, library), pot * share)
        value = ospiel_ext.expected_returns(game, ours[2].average_policy())[0]
        times = (f"{count}, {harness.duration(seconds)}" for count, seconds, _ in (theirs, ours))
        return [number, f"{share:.1%}", f"{value:.2f}", *times, f"{theirs[1] / ours[1]:.2f}"]

    header = ["Endgame", "To", "Value", "Plain C", f"`{_ALGORITHM.value}`", "Ratio"]
    harness.print_table("Iterations and time", header, map(row, _NUMBERS.value))


def _command(game, target):
    """Solves a spot with the command, from a cold start. Returns its time, memory and results."""
    words = ["solve", f"--game={game}", f"--target_exploitability={target}", "--noprogress"]
    program = f"from ospiel_ext.cli import main; assert main.run({words!r}) == 0"
    seconds, gigabytes, printed = harness.cold_process(program)
    (iterations,) = re.findall(r"Iterations: +(\d+ in \S+ s)", printed)
    values = re.findall(r"value: (\S+) chips", printed)
    chips = ", ".join(f"{float(value):.2f}" for value in values)
    return [iterations, harness.duration(seconds), f"{gigabytes:.2f} GB", chips]


def _print_commands(spots):
    rows = (
        [name, f"{share:.1%}", *_command(game, share * game.get_parameters()["pot"])]
        for name, game, share in spots
    )
    header = ["Spot", "To", "Iterations", "Whole command", "Peak memory", "Values"]
    harness.print_table("`ospiel-ext solve` from a cold start", header, rows)


def _spot(parameters):
    return pyspiel.load_game("python_holdem_subgame", parameters)


def cold_start():
    imports = harness.cold_process("import jax, pyspiel")[0]
    print(f"Importing JAX and OpenSpiel alone takes {harness.duration(imports)}.")
    _print_commands((f"Endgame {n}", _spot(parameters(n)), _ENDGAMES[n][2]) for n in _NUMBERS.value)


def new_tree():
    """Times a new spot, from loading it to the end of its first iteration, in a running process."""

    def first_iteration(number, pot):
        game = _spot(parameters(number) | {"pot": pot})
        ospiel_ext.make_solver(_ALGORITHM.value, game).evaluate_and_update_policy()

    def row(number):
        pots = range(_ENDGAMES[number][1], _ENDGAMES[number][1] + 12, 2)
        times = [harness.seconds(functools.partial(first_iteration, number, pot)) for pot in pots]
        return [number, harness.duration(statistics.median(times[1:]))]

    harness.print_table("A new tree", ["Endgame", "First iteration"], map(row, _NUMBERS.value))


def sixteen_bits():
    """Shows how far each size of table gets on endgame 2, in shares of the pot."""
    game = _spot(parameters("2"))
    marks = (100, 300, 1000, 3000)

    def row(bits):
        solver = ospiel_ext.make_solver(_ALGORITHM.value, game, table_bits=bits)
        shares = []
        for mark in marks:
            solver.run(mark - solver.iteration, progress=False)
            shares.append(f"{solver.exploitability() / _ENDGAMES['2'][1]:.4%}")
        return [bits, *shares]

    harness.print_table(
        "Exploitability by iterations", ["Bits", *map(str, marks)], map(row, (32, 16))
    )


def pio_flop():
    _print_commands([("PioSOLVER's flop", _spot(_PIO_FLOP), 0.003)])


def raked_flop():
    _print_commands([("With a rake", _spot(_PIO_FLOP | {"rake": 0.05, "rake_cap": 30}), 0.003)])


def single_raised_pot():
    _print_commands([("A single-raised pot", _spot(_SINGLE_RAISED_POT), 0.005)])


def main(_):
    flops = [pio_flop, raked_flop, single_raised_pot]
    harness.run_parts([race, cold_start, new_tree, sixteen_bits, *flops], _PARTS.value)


if __name__ == "__main__":
    app.run(main)
