"""V₀, the covariance of θ₀: a factor from the design, times the covariance of the units between periods."""
