"""Stages 3 and 4: θ₀ and V₀ for each stratum, the restrictions, and the series that follow."""
