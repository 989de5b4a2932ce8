"""Step 3: from a domain's surveys and benchmarks to one set of totals, under the restriction sets."""
