"""The textbook's question: the best policy for a new system, by a stated criterion and basis."""
