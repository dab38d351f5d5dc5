"""The event table, and reading it from what people have."""
