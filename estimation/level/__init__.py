"""Step 4: from benchmarks to the factors that take a domain's totals to the published level."""
