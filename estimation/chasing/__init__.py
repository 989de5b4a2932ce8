"""What one unit's answer does to a survey's newest total, or would do to its variance."""
