"""A take-all stratum: its units differ too much to stand for each other, so each absent one is predicted."""
