"""The design study: the production estimator on replicate samples from a population whose totals are known."""
