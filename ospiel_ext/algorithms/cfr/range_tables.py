"""A full-width solver's tables on a `RangeTree`: making them, scoring them and warm starts."""

import numpy as np

from ospiel_ext.algorithms.cfr.warm_start import LEAST_TOTAL, Scales
from ospiel_ext.evaluation.exploitability import Score
from ospiel_ext.ranges import chunks, plans
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.engine import Engine, root_of
from ospiel_ext.ranges.scoring import Responder
from ospiel_ext.ranges.tables import HandTables, Play, Table, play_of, unpacked
from ospiel_ext.trees.tree import Floats


def zero_tables(engine: Engine, names: tuple[str, ...], dtype: np.dtype) -> HandTables:
    """Returns the tables of a new run."""
    all_chunks = list(chunks.cut(engine.tree, engine.wants_tight_chunks).subtree())
    return {
        name: [{x: engine.zeros(x, player, dtype) for x in all_chunks} for player in (0, 1)]
        for name in names
    }


def score_of_play(engine: Engine, play: Play, root: Chunk) -> Score:
    """Returns the exact score of some play."""
    best, own = Responder(engine, play, root).score()
    return Score(sum(best) - sum(own), own)


def score_of_average(engine: Engine, tables: HandTables) -> Score:
    """Returns the exact score of the tables' average strategy."""
    return score_of_play(engine, play_of(tables["average"]), root_of(tables))


def numbers_on(engine: Engine, table: Table, chunk: Chunk, player: int) -> Floats:
    """Returns a table's [B, R, K] floats on a chunk."""
    return unpacked(table[chunk], engine.tree.rounds[chunk.depth].forest.num_actions(player))


def strategy_of(engine: Engine, weights: Floats, chunk: Chunk, player: int) -> Floats:
    """Returns the strategy that is in proportion to [B, R, K] weights, apart from any locks."""
    num_actions = engine.tree.rounds[chunk.depth].forest.num_actions(player)
    strategy = plans.probabilities(weights, num_actions)
    if (locks := engine.locks(chunk, player)) is not None:
        np.copyto(strategy, locks, where=locks >= 0)
    return strategy


def start_playing(
    engine: Engine, probe: HandTables, play: Play, scales: Scales, dtype: np.dtype
) -> None:
    """Does what `warm_start.playing` does: it changes a probe's tables to ones that play `play`."""
    tree = engine.tree

    def strategies(chunk: Chunk) -> list[Floats]:
        return [strategy_of(engine, np.asarray(x), chunk, p) for p, x in enumerate(play(chunk))]

    plans_on = plans.Plans(tree, strategies)
    for chunk in root_of(probe).subtree():
        by_player = enumerate(zip(strategies(chunk), plans_on(chunk), strict=True))
        for player, (strategy, plan) in by_player:
            num_actions = tree.rounds[chunk.depth].forest.num_actions(player)
            totals = plans.totals(
                numbers_on(engine, probe["regrets"][player], chunk, player), num_actions
            )
            regrets = scales.regrets * strategy * (totals + LEAST_TOTAL)
            average = scales.average * plan
            if chunk.depth:
                average *= _range_weights(engine, chunk, player)[:, None]
            for name, tables in probe.items():
                numbers = average if name == "average" else regrets
                tables[player][chunk] = engine.stored(chunk, player, numbers, dtype)


def _range_weights(engine: Engine, chunk: Chunk, player: int) -> Floats:
    """Returns [B, K] the weight that each hand on a chunk has in the player's range."""
    if chunk.parent is None:
        return engine.tree.ranges[player][None]
    before = _range_weights(engine, chunk.parent, player)[chunk.parent_places]
    earlier = engine.tree.rounds[chunk.depth].sides[player].earlier
    return np.take_along_axis(before, earlier[chunk.boards, : chunk.widths[player]], axis=1)
