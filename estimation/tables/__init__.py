"""Step 4: what spans variables. Parts and categories are fitted on the joint covariance of their totals."""
