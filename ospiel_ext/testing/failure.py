"""How a conformance check fails."""

from ospiel_ext import errors


class ConformanceError(errors.Error, AssertionError):
    """A game, solver or sampler breaks its contract. The message says how."""


def require(condition: object, message: str) -> None:
    """Raises unless the condition holds. Unlike `assert`, this also works under `python -O`."""
    if not condition:
        raise ConformanceError(message)
