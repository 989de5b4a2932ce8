"""Secondary suppression: which further series to withhold, so that no identity gives a withheld one back."""
