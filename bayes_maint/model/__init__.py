"""What a model is made of: baselines, effects, random effects, their parameters and priors."""
