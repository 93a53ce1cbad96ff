"""Drives sequence_form.c, a plain loop of CFR+."""

import ctypes

import harness
import numpy as np
import pyspiel
from scipy import sparse

from ospiel_ext.policies.tabular import TablePolicy, proportional_policy
from ospiel_ext.trees.compiled import compile_game


class PlainCFRPlus:
    """The tables of a two-player game, whose states are in the order of a walk of the tree."""

    def __init__(self, game: pyspiel.Game) -> None:
        self._iterate = harness.c_library("sequence_form.c").iterate
        self._compiled = compile_game(game)
        self.iteration = 0
        self._arrays = []
        self._players = []
        tree = self._compiled.tree
        parents, last = zip(*map(tree.sequences, (0, 1)), strict=True)
        last = [1 + own for own in last]
        counts = [states.num_actions for states in tree.information_states]
        shape = [1 + own.sum() for own in counts]
        for own, other in (0, 1), (1, 0):
            first = np.append(1, 1 + np.cumsum(counts[own]))
            assert (1 + parents[own] < first[:-1]).all(), "Parents must come first."
            entries = tree.chance_reach() * tree.returns[:, own], (last[own], last[other])
            payoffs = sparse.csr_array(entries, shape=(shape[own], shape[other]))
            payoffs.eliminate_zeros()
            indices = first, 1 + parents[own], payoffs.indptr, payoffs.indices
            tables = np.zeros((5, shape[own]))
            tables[1, 1:] = np.repeat(1 / counts[own], counts[own])
            tables[2, 0] = 1
            self._arrays.append([*(x.astype("i4") for x in indices), payoffs.data, *tables])
            fields = [len(counts[own]), *(x.ctypes.data for x in self._arrays[-1])]
            self._players.append((ctypes.c_int64 * len(fields))(*fields))

    def run(self, count: int) -> None:
        self._iterate(*self._players, self.iteration, count)
        self.iteration += count

    def average_policy(self) -> TablePolicy:
        return proportional_policy(self._compiled, [own[-2][1:] for own in self._arrays])
