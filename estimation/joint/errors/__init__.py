"""The joint covariance, kept as its square root.

Each total's error is a weighted sum of independent sources with variance 1. Its weights are its loadings, and the
covariance of two totals is the product of their loadings. So K series need K rows of loadings, and no K² covariances.
"""
