"""A connection to a dealer, over which lines of text are exchanged."""

import contextlib
import socket
import time
from collections.abc import Iterator

from ospiel_ext import errors

_MOST_BYTES = 4096  # in a line, as in the competition's own dealer


class Dealer:
    """Sends and receives lines. Each must arrive whole within the time limit."""

    def __init__(self, connection: socket.socket, timeout: float) -> None:
        self._connection = connection
        self._timeout = timeout
        self._received = b""

    def send(self, line: str) -> None:
        """Sends a line."""
        self._connection.settimeout(self._timeout)
        self._connection.sendall(f"{line}\r\n".encode())

    def receive(self) -> str | None:
        """Returns the next line that is no comment, or None if the dealer has hung up."""
        deadline = time.monotonic() + self._timeout
        while (line := self._next_line(deadline)) is not None:
            if line and not line.startswith(("#", ";")):
                return line
        return None

    def _next_line(self, deadline: float) -> str | None:
        while b"\n" not in self._received[:_MOST_BYTES]:
            if len(self._received) >= _MOST_BYTES:
                raise errors.ProtocolError(
                    f"The dealer sent a line of over {_MOST_BYTES:,} bytes. Check that this is the "
                    "port of an ACPC dealer."
                )
            if (seconds_left := deadline - time.monotonic()) <= 0:
                raise TimeoutError
            self._connection.settimeout(seconds_left)
            if not (more := self._connection.recv(_MOST_BYTES)):
                if self._received:
                    raise ConnectionError("it hung up in the middle of a line")
                return None
            self._received += more
        line, _, self._received = self._received.partition(b"\n")
        return line.decode(errors="replace").strip()


@contextlib.contextmanager
def connected(host: str, port: int, timeout: float) -> Iterator[Dealer]:
    """A context with a connection, in which any failure of the network becomes a clear error."""
    try:
        with socket.create_connection((host, port), timeout) as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            yield Dealer(connection, timeout)
    except TimeoutError:
        raise errors.ProtocolError(
            f"The dealer at {host}:{port} sent no message within {timeout:g} s. Check that it and "
            "the other player are running, or raise --timeout."
        ) from None
    except (OSError, UnicodeError) as error:  # The second is for a host that is no valid name.
        cause = getattr(error, "strerror", None) or error
        raise errors.ProtocolError(
            f"The connection to the dealer at {host}:{port} failed: {cause}. Check the host and "
            "the port, and the dealer's own log."
        ) from error
