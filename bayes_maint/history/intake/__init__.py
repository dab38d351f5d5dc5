"""From the tables that people have to the rows of a history."""
