"""`ospiel-ext compare`, and `ospiel_ext.compare`."""

import csv
import pathlib
import signal
import statistics
from unittest import mock

import pyspiel
import pytest

import ospiel_ext
from ospiel_ext.solving.recording import RunWriter

KUHN = pyspiel.load_game("kuhn_poker")
LINE = "compare cfr mccfr(batch_size=20) --game=kuhn_poker --out=runs"


def table(folder="runs"):
    with open(f"{folder}/comparison.csv") as file:
        return {row["algorithm"]: row for row in csv.DictReader(file)}


def alone(seed, nodes):
    solver = ospiel_ext.make_solver("mccfr", KUHN, seed=seed, batch_size=20)
    while solver.touched_nodes < nodes:
        solver.evaluate_and_update_policy()
    return solver.exploitability()


@pytest.mark.slow
def test_each_run_stops_at_the_limit_and_the_table_has_the_spread(command):
    status, printed = command(f"{LINE} --nodes=20000")
    scores, row = [alone(seed, 20_000) for seed in (1, 2, 3)], table()["mccfr(batch_size=20)"]
    expected = [statistics.median(scores), min(scores), max(scores)]
    assert [float(row[name]) for name in ("median", "least", "most")] == pytest.approx(expected)
    assert int(table()["cfr"]["iteration"]) == -(-20_000 // (2 * 58))
    assert (status, f"| `mccfr(batch_size=20)` | {expected[0]:.3g} |" in printed) == (0, True)
    assert pathlib.Path("runs/comparison.png").read_bytes().startswith(b"\x89PNG")
    assert ospiel_ext.load_solver("runs/mccfr-batch_size=20/seed2").exploitability() == scores[1]


def test_it_continues_after_an_interruption_and_with_more_of_anything(command):
    def interrupt(writer, metrics, *_):
        if metrics.iteration == 3:
            signal.raise_signal(signal.SIGTERM)

    line = "compare mccfr(batch_size=20) --game=kuhn_poker --out=runs --nodes=9000 --seeds=1"
    with mock.patch.object(RunWriter, "__call__", interrupt):
        assert command(line)[0] == 143
    assert ospiel_ext.load_solver("runs/mccfr-batch_size=20/seed1").iteration == 3
    assert command(f"{LINE} --nodes=9000 --seeds=1")[0] == 0
    assert "Running" not in command(f"{LINE} --nodes=9000 --seeds=1")[1]
    assert command(f"{LINE} --nodes=20000 --seeds=1,2")[0] == 0
    row = table()["mccfr(batch_size=20)"]
    assert [float(row["least"]), float(row["most"])] == sorted(alone(s, 20_000) for s in (1, 2))
    assert "would not be equal" in command(f"{LINE} --nodes=9000")[1]
    other = LINE.replace("kuhn", "leduc")
    assert "keeps its settings" in command(f"{other} --nodes=20000")[1]


def test_python_takes_labels_and_runs_a_deterministic_solver_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    algorithms = {"=Exact $x^": "cfr", "Sampled": ("mccfr", {"batch_size": 20})}
    result = ospiel_ext.compare(KUHN, algorithms, iterations=40, seeds=[3, 4])
    assert not list(tmp_path.iterdir())
    peer = pyspiel.CFRSolver(KUHN)
    for _ in range(40):
        peer.evaluate_and_update_policy()
    expected = pyspiel.exploitability(KUHN, peer.average_policy())
    assert result.scores["=Exact $x^"] == pytest.approx([expected])
    assert len(set(result.scores["Sampled"])) == 2
    assert {row["iteration"] for row in result.rows} == {40}
    result.save_figure("picture.pdf")
    assert pathlib.Path("picture.pdf").read_bytes().startswith(b"%PDF")
    ospiel_ext.compare(KUHN, algorithms, iterations=40, seeds=[3], out="runs")
    assert set(table()) == {"[=Exact $x^]", "Sampled"}  # A spreadsheet shows it as text.


def test_equal_time_counts_iterations_alone(command):
    assert command(f"{LINE} --seconds=0.05 --seeds=4")[0] == 0
    assert all(float(row["seconds"]) >= 0.05 for row in table().values())


@pytest.mark.slow
@pytest.mark.learning
def test_a_game_without_a_tree_is_judged_by_the_bound(command):
    game = "phantom_ttt(obstype=reveal-numturns)"
    line = f"compare ppo(width=16,batch_size=50) --game={game} --out=runs --seeds=1"
    status, printed = command(f"{line} --episodes=120 --bound_episodes=2000 --num_games=400")
    (row,) = table().values()
    assert (status, row["episodes"], row["exact"]) == (0, "150", "False")
    assert float(row["median"]) > 3 * float(row["stderr"]) > 0
    assert "A lower bound on exploitability" in printed


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("cfr", "just one of"),
        ("cfr --seconds=1 --nodes=5", "just one of"),
        ("cfr --episodes=5", "cfr plays no episodes"),
        ("cfr cfr() --nodes=5", "named twice"),
        ("cfr drem --nodes=5", "Did you mean 'dream'"),
        ("cfr dcfr(alfa=1) --nodes=5", "Did you mean '--alpha'"),
        ("cfr dcfr(alpha=1000) --nodes=5", "from -100 to 100"),
        ("cfr dcfr(alpha=1 --nodes=5", "Write an algorithm as"),
        ("cfr --nodes=5 --seeds=1,1", "different whole numbers"),
        ("cfr --nodes=5 --seeds=1-3", "different whole numbers"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(words, message, command):
    status, printed = command(f"compare {words} --game=kuhn_poker --out=runs")
    assert (status, message in printed) == (1, True), printed
    assert not list(pathlib.Path().glob("runs/*/*/*.npz"))


def test_a_scheduled_rule_takes_its_horizon_from_the_command(command):
    assert command("solve --game=kuhn_poker --algorithm=hs_dcfr --iterations=7 --out=runs")[0] == 0
    assert command("solve --out=runs --resume --iterations=9")[0] == 0
    assert ospiel_ext.load_solver("runs").config.horizon == 7
