"""What valid configuration and data are."""
