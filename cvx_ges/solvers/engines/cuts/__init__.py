"""Kelley's cutting planes, with proximal bundle steps first and exact near ties to finish."""
