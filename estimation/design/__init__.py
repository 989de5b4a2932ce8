"""Step 1: who is in the population and in the sample, and the covariance factors that follow from that."""
