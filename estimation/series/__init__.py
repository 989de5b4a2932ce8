"""Step 5: from a domain's totals, its level and its final figures to what is published."""
