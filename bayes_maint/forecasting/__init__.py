"""What to expect: the ensemble of models, its futures, forecasts, curves and backtests."""
