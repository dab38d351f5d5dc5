"""Forecasts and maintenance policies."""
