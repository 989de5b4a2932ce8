"""Prefect's server as a child process, which ends with its parent even when that is killed."""

import gc
import os
import sys
import threading


def main(host: str, port: int, temporary: bool) -> None:
    # Start-up builds a great many objects and frees few, so collecting only slows it down.
    gc.disable()
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=temporary, final=True)
    gc.freeze()
    gc.enable()
    server = uvicorn.Server(uvicorn.Config(app, host=host, port=port, log_level="error", timeout_graceful_shutdown=3))

    def stop_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        server.should_exit = True

    threading.Thread(target=stop_with_parent, daemon=True).start()
    server.run()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3] == "temporary")
    # Tearing the interpreter down would take another second, and nothing is left to write.
    os._exit(0)
