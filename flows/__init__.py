"""The Prefect flows and the command line."""

import tasks  # noqa: F401 (switches telemetry off before anything imports Prefect)
