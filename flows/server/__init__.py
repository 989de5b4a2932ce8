"""Prefect's server: finding or starting one, and serving the schedules."""
