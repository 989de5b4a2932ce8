"""What the Prefect UI says about runs, and what a run needs to know of earlier ones."""
