"""What the user sees and presses while a command works."""

import logging
import re
import shlex
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_LOG = logging.getLogger("abm")


@contextmanager
def activity(text: str) -> Iterator[Callable[[str], None]]:
    """A spinner on standard error, if that is a terminal, and a function that changes its text."""
    if not sys.stderr.isatty() or _LOG.level == logging.DEBUG:
        yield lambda text: None
        return
    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner

    spinner = Spinner("dots", text, style="status.spinner")
    # What is printed meanwhile goes above the spinner, unless standard output is bound for a file.
    with Live(spinner, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()):
        yield lambda text: spinner.update(text=text)


@contextmanager
def solver_log(is_wanted: bool) -> Iterator[None]:
    """Print the package's log on standard error, where it takes the place of the spinner."""
    if not is_wanted:
        yield
        return
    handler = logging.StreamHandler(sys.stderr)
    level = _LOG.level
    _LOG.addHandler(handler)
    _LOG.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        _LOG.setLevel(level)
        _LOG.removeHandler(handler)


def note(*notes: str | None) -> None:
    for text in filter(None, notes):
        print(f"note: {text}", file=sys.stderr)


def quoted(word: str) -> str:
    """As the user must type it. Neither cmd.exe nor most programs on Windows know single quotes."""
    if sys.platform != "win32":
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w.:/\\-]+", word) else f'"{word}"'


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
