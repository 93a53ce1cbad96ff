"""`ospiel-ext check`."""

from collections.abc import Iterable

import jax

from ospiel_ext import parsing
from ospiel_ext.cli import checkups, installation, process
from ospiel_ext.cli.checkups import CHECKUPS
from ospiel_ext.cli.isolation import CallFailedError, IsolatedProcess
from ospiel_ext.core import hardware
from ospiel_ext.core.hardware import Hardware
from ospiel_ext.options import Options, Values, option, options

USAGE = """check

Runs each family of solver and each kind of game briefly, on the default device and on the CPU, and
compares the two. The exit status is 1 if a row fails, does not learn, or does clearly worse than on
the CPU. The other rows still run."""

_ROW_SECONDS = 600  # A row that takes longer has hung.


@options
class CheckFlags(Options):
    only: str | None = option(None, "The one row to check.", choices=tuple(CHECKUPS))


COMMAND = parsing.Command(USAGE, 0, CheckFlags.declared() + Hardware.declared())


def run(given: Values, _: list[str]) -> int:
    """Prints the versions, any known problems, and a row for each checkup."""
    flags = CheckFlags(only=given.pop("only", None))
    installed = installation.versions()
    print("Versions:", ", ".join(f"{name} {version}" for name, version in installed.items()))
    # A faulty compiler or driver can end a whole process, so this one leaves the devices alone.
    with IsolatedProcess() as worker:
        chosen, compares, lines = worker.call(
            _survey, Hardware(**given), installed, seconds=_ROW_SECONDS
        )
        print(*lines, sep="\n")
        titles = ["Family", "Exploitability", "Iterations/s"]
        if compares:
            titles += ["On the CPU", "Its speed"]
        print("\n" + _row(titles), flush=True)
        names = [flags.only] if flags.only else CHECKUPS
        failed = [name for name in names if not _passes(worker, name, chosen, compares)]
    print(f"\nFailed: {', '.join(failed)}." if failed else "\nAll is well.")
    return int(bool(failed))


def _passes(worker: IsolatedProcess, name: str, chosen: Hardware, compares: bool) -> bool:
    checkup = CHECKUPS[name]
    print(_row([name]), end="", flush=True)  # Compiling takes a while.
    try:
        outcomes = worker.call(_run_checkup, checkup, chosen, compares, seconds=_ROW_SECONDS)
    except CallFailedError as error:
        print(f"FAILED: {error}", flush=True)
        return False
    fault = checkups.fault_in(checkup, outcomes)
    numbers = [x for run in outcomes for x in (run.exploitability, run.iterations_per_second)]
    cells = (f"{x:,.0f}" if x > 999 else f"{x:.4g}" for x in numbers)
    print(_row(cells) + (f"FAILED: {fault}" if fault else "ok"), flush=True)
    return fault is None


def _survey(given: Hardware, installed: dict[str, str]) -> tuple[Hardware, bool, list[str]]:
    """Returns the hardware, whether that differs from the CPU, and lines that describe it."""
    process.share_accelerators()
    chosen = given.filled()
    lines = [f"Hardware: {chosen.describe()}"]
    problems = installation.problems(installed, jax.default_backend())
    lines += [f"Warning:  {problem}" for problem in problems]
    is_cpu = chosen.platform == "cpu" and chosen.settings() == hardware.CPU_SETTINGS.settings()
    compares = hardware.has_cpu() and not is_cpu
    if not compares:
        lines.append("There is no other device to compare with, so each solver only has to learn.")
    return chosen, compares, lines


def _run_checkup(
    checkup: checkups.Checkup, chosen: Hardware, compares: bool
) -> list[checkups.Outcome]:
    process.share_accelerators()
    process.cache_compilations()
    return checkups.run(checkup, chosen, compares)


def _row(cells: Iterable[str]) -> str:
    return "".join(f"{cell:17}" for cell in cells)
