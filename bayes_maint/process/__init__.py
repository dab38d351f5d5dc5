"""The mathematics of a repairable system: baselines, effects, intensity and simulation."""
