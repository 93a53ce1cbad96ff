"""Runs the speed benchmarks against all peers, and rewrites the tables of docs/performance.md.

Run it on an idle machine. In the page, each table lies between two comments that name it.
"""

import pathlib
import re
import subprocess
import sys

from absl import app, flags

from ospiel_ext.storage.atomic import replacing

_FOLDER = pathlib.Path(__file__).parent
_PAGE = _FOLDER.parent / "docs" / "performance.md"
_SECTIONS = {
    "cfr": "tabular_speed.py --parts=cfr",
    "plain": "tabular_speed.py --parts=plain",
    "sampling": "tabular_speed.py --parts=exploitability,sampling",
    "deep_cfr": "deep_cfr.py --parts=speed",
    "deep_cfr_ranges": "deep_cfr_ranges.py --parts=speed",
    "nfsp": "nfsp.py --parts=speed",
    "start": "tabular_speed.py --parts=start,readme",
    "first_iteration": "start.py",
    "cold": "limits.py --parts=cold,second_run",
    "large": "tabular_speed.py --parts=large",
    "holdem": "holdem.py",
    "flop_speed": "flop.py --parts=speed",
    "flop_solutions": "flop.py --parts=solve",
    "flop_scores": "flop.py --parts=score,interval",
    "large_scores": "large_games.py --parts=scores,abrupt",
    "large_solutions": "large_games.py --parts=solve",
    "large_play": "large_games.py --parts=play",
    "limits": "limits.py --parts=bandwidth,flops",
    "processes": "scaling.py --parts=processes",
    "sizes": "scaling.py --parts=sizes,long_run",
    "memories": "scaling.py --parts=memories",
}

_ONLY = flags.DEFINE_multi_enum("only", list(_SECTIONS), list(_SECTIONS), "Sections to measure.")
_LITEEFG = flags.DEFINE_string("liteefg_python", None, "The Python of an environment with LiteEFG.")


def main(_):
    for name in _ONLY.value:
        script, *arguments = _SECTIONS[name].split()
        if name == "cfr" and _LITEEFG.value:
            arguments.append(f"--liteefg_python={_LITEEFG.value}")
        printed = subprocess.check_output([sys.executable, _FOLDER / script, *arguments], text=True)
        print(printed, flush=True)
        # Peers print too, so only titles and rows are kept.
        tables = re.findall(r"^(.*\(\d+ cores? of .*\))\n\n((?:\|.*\n)+)", printed, re.MULTILINE)
        before, _, after = _PAGE.read_text().split(f"<!-- {name} -->")
        body = "".join(f"\n{title}:\n\n{rows}" for title, rows in tables)
        with replacing(_PAGE) as file:
            file.write(f"{before}<!-- {name} -->{body}\n<!-- {name} -->{after}".encode())


if __name__ == "__main__":
    app.run(main)
