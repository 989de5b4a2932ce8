"""The Prefect flows, with the command line and the server that start them."""

import tasks  # noqa: F401 (switches telemetry off before anything imports Prefect)
