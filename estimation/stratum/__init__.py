"""Step 1: from a stratum's answers to θ₀ and V₀, aligned under the growth links."""
