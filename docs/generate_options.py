"""Writes the tables of options in these pages, and the command's catalog, from the declarations."""

import pathlib
import re

from ospiel_ext import registry
from ospiel_ext.cli import catalog, main
from ospiel_ext.core.hardware import Hardware
from ospiel_ext.options import Option
from ospiel_ext.storage.atomic import replacing

_TABLE = re.compile(r"(<!-- options: ([\w ]+) -->\n).*?(<!-- end of options -->)", re.DOTALL)


def table(algorithms: list[str]) -> str:
    """Returns a row for each option that any of the algorithms has."""
    declared: dict[str, dict[str, Option]] = {}
    for algorithm in algorithms:
        kind = Hardware if algorithm == "hardware" else registry.SOLVERS[algorithm].Config
        for option in kind.declared():
            declared.setdefault(option.name, {})[algorithm] = option
    rows = ["| Option | Default | Meaning |", "|---|---|---|"]
    for name, options in declared.items():
        users: dict[str, list[str]] = {}
        for algorithm, option in options.items():
            users.setdefault(f"`{option.default}`", []).append(algorithm)
        defaults = "; ".join(
            value if len(own) == len(algorithms) else f"{value} ({', '.join(own)})"
            for value, own in users.items()
        )
        option = next(iter(options.values()))
        choices = ", ".join(f"`{choice}`" for choice in option.choices)
        meaning = option.help.replace("*", r"\*").replace("|", r"\|")
        rows.append(f"| `{name}` | {defaults} | {meaning}{choices and f' One of {choices}.'} |")
    return "\n".join(rows)


def updated(page: str) -> str:
    """Returns a page's text with its tables written afresh."""
    return _TABLE.sub(lambda match: f"{match[1]}\n{table(match[2].split())}\n\n{match[3]}", page)


def catalog_text() -> str:
    """Returns the text of `catalog.json`."""
    algorithms = catalog.declared_algorithms()
    return catalog.as_text({n: main.module_of(n).COMMAND for n in main.COMMANDS}, algorithms)


if __name__ == "__main__":
    with replacing(catalog.PATH) as file:
        file.write(catalog_text().encode())
    for path in pathlib.Path(__file__).parent.glob("*.md"):
        text = updated(path.read_text(encoding="utf-8"))
        with replacing(path) as file:
            file.write(text.encode())
