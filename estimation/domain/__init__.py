"""Step 3: from a domain's surveys to one set of totals on their scale, under the restriction sets."""
