"""Step 6: what spans variables. Parts, categories and ratios, on the joint covariance of their totals."""
