"""Simulated fleets, and studies that run on many of them."""
