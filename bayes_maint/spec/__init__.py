"""A model as a user states it, and the catalogue of named ones."""
