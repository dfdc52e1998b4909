"""The browser app, and its server on this computer's loopback address."""

import os
import socket
import threading
import webbrowser
from contextlib import suppress

from abm.errors import ScenarioError

_HOST = "127.0.0.1"
_USUAL_PORT = 8765
_SETTINGS = {  # Solara reads them when it is imported.
    "SOLARA_APP": "abm.app.page",
    "SOLARA_MODE": "production",
    "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "false",
    "SOLARA_TELEMETRY_SERVER_USER_ID": "none",
    "SOLARA_THEME_SHOW_BANNER": "false",
}


def serve(scenario: str | None, port: int | None, open_browser: bool) -> None:
    """Serve the page until Ctrl-C. Without a `port` it takes the usual one, or else any that is free."""
    from abm.scenario import load_scenario

    source = "paper" if scenario is None else scenario
    setup = load_scenario(source)
    with _listen(port) as listener, suppress(KeyboardInterrupt):
        os.environ.update(_SETTINGS)
        import uvicorn
        from solara.server.starlette import app
        from starlette.middleware.trustedhost import TrustedHostMiddleware

        from abm.app import page

        page.OPENED[source] = setup
        url = f"http://{_HOST}:{listener.getsockname()[1]}"
        print(f"The app is at {url}. Press Ctrl-C to stop it.", flush=True)
        if open_browser:
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
        local = TrustedHostMiddleware(app, [_HOST, "localhost"])
        uvicorn.Server(uvicorn.Config(local, log_level="error", timeout_graceful_shutdown=2)).run([listener])


def _listen(port: int | None) -> socket.socket:
    if port is None:
        with suppress(OSError):
            return socket.create_server((_HOST, _USUAL_PORT))
    try:
        return socket.create_server((_HOST, port or 0))
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise ScenarioError(f"--port: cannot listen on port {port} ({cause}). Choose another.") from None
