"""What every step uses: the estimate with its error, coverage, periods and the solvers."""
