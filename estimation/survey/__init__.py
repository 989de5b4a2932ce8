"""Step 2: from a panel to one survey's totals in one domain, through θ₀, V₀ and the growth links."""
