"""The source: the database in which the office keeps its extracts, and which is only ever read."""
