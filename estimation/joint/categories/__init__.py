"""A variable's totals, divided among the categories of a breakdown."""
