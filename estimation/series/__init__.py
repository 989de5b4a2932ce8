"""Step 4: from a domain's totals and its final figures to what is published."""
