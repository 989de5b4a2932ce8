"""A vintage at a glance, as an HTML page and as Prefect's artifacts."""
