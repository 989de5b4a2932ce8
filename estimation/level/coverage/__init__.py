"""A frequent survey that covers only part of a slower one's population gives the movement, and the slower the level."""
