"""The commands, grouped by what they have to import."""
