"""Parts, categories and ratios in a run."""
