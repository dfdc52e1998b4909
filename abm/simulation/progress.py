"""A line that shows how a long run is getting on."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 2.0  # seconds before anything is shown


@contextmanager
def progress_line(name: str) -> Iterator[Callable[[str], None]]:
    """Yields a function that sets the text. The time on the line runs on during a long step."""
    if not (sys.stderr and sys.stderr.isatty()) and "ipykernel" not in sys.modules:
        yield lambda text: None
        return
    from tqdm import tqdm

    done = threading.Event()
    with tqdm(
        desc=f"{name}: opening", bar_format="{desc} [{elapsed}]", delay=_PATIENCE, leave=False, miniters=0
    ) as line:

        def tick() -> None:
            while not done.wait(0.25):
                line.update(0)

        (ticker := threading.Thread(target=tick, daemon=True)).start()
        try:
            yield lambda text: line.set_description_str(f"{name}: {text}", refresh=False)
        finally:
            done.set()
            ticker.join()
