"""The command line. Commands import what they need, so that --help loads no numerical library."""

import atexit
import gc
import io
import logging
import sys
import warnings

from abm.cli.commands import BAD_INPUT, FAILURE, app
from abm.errors import ScenarioError

# Imports make half a million lasting objects, which the garbage collector by default searches again and again.
_OBJECTS_PER_COLLECTION = 200_000


def main() -> None:
    """Run a command. Whatever goes wrong ends as a message and an exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # It reports on its font cache.
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # Python would search the libraries' objects once more, only to exit.
    try:
        with warnings.catch_warnings(action="ignore"):  # What a user must know is in the summary.
            app(prog_name="mfg-growth")
    except OSError as error:  # First, as a full disk is a `ScenarioError` too.
        _fail(str(error), FAILURE)
    except ScenarioError as error:
        _fail(str(error), BAD_INPUT)
    except MemoryError:
        _fail("out of memory. Use fewer players, or fewer workers in a sweep.", FAILURE)
    except Exception as error:
        _fail(f"a fault in mfg-growth ({type(error).__name__}: {error}).", FAILURE)
    finally:
        gc.set_threshold(*usual)


def _fail(message: str, status: int) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)
