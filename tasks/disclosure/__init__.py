"""Statistical disclosure control: which series a public export must leave out. `decision.py` joins the steps."""
