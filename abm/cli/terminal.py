"""What the user sees and presses while a command works."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def activity(text: str) -> Iterator[Callable[[str], None]]:
    """A spinner on standard error, if that is a terminal, and a function that changes its text."""
    if not sys.stderr.isatty():
        yield lambda text: None
        return
    from rich.console import Console

    with Console(stderr=True).status(text) as status:
        yield status.update


@contextmanager
def hard_to_interrupt(text: str) -> Iterator[None]:
    """The first Ctrl-C only gets an answer, so that a slip of the finger loses no work."""

    def answer(*_: Any) -> None:
        signal.signal(signal.SIGINT, previous)
        print(f"{text} Press Ctrl-C again to give it up.", file=sys.stderr)

    previous = signal.signal(signal.SIGINT, answer)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
