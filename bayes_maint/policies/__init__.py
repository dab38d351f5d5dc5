"""What to do: the advice and its plan, and the textbook's optimal policies."""
