"""Estimation and comparison: maximum likelihood, NUTS, and evidence by SMC."""
