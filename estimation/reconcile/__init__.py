"""Step 3: one variable's totals under the restriction sets: other surveys, benchmarks and final figures."""
