"""Runs LiteEFG's CFR+ for `tabular_speed.py`, in LiteEFG's own environment.

It reads a number of iterations from each line of its input, and answers "done" after them.
"""

import sys

import LiteEFG
import pyspiel
from LiteEFG.baselines import CFRplus


def main() -> None:
    environment = LiteEFG.OpenSpielEnv(pyspiel.load_game(sys.argv[1]), traverse_type="Enumerate")
    graph = CFRplus.graph()
    environment.set_graph(graph)
    for line in sys.stdin:
        for _ in range(int(line)):
            graph.update_graph(environment)
            environment.update_strategy(graph.current_strategy())
        print("done", flush=True)


if __name__ == "__main__":
    main()
