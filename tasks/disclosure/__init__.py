"""Which series a public export must leave out. `decision.py` puts the steps together."""
