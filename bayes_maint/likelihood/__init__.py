"""The likelihood: by recurrence, with hidden renewals summed out, or by a particle filter."""
