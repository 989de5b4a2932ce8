"""Prefect's server as a child process, which ends with its parent even when that is killed."""

import gc
import os
import sys
import threading
from typing import Any


def main(host: str, port: int, temporary: bool, allowed_hosts: list[str]) -> None:
    # Start-up builds a great many objects and frees few, so collecting only slows it down.
    gc.disable()
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    from flows.server.current_ui import ToCurrentUi
    from flows.server.guard import Guard

    settings = get_current_settings().server
    app: Any = create_app(ephemeral=temporary, final=True)
    if settings.ui.v2_enabled and settings.ui.serve_base == "/":
        app = ToCurrentUi(app)
    app = Guard(app, [host, *allowed_hosts], settings.api.cors_allowed_origins.split(","))
    gc.freeze()
    gc.enable()
    server = uvicorn.Server(uvicorn.Config(app, host=host, port=port, log_level="error", timeout_graceful_shutdown=3))

    def stop_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        server.should_exit = True

    threading.Thread(target=stop_with_parent, daemon=True).start()
    server.run()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3] == "temporary", sys.argv[4:])
    # Tearing the interpreter down would take another second, and nothing is left to write.
    os._exit(0)
