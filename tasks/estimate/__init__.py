"""θ₀ and V₀ for each stratum, the restrictions, and the series that follow."""
