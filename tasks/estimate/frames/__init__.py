"""How the frame of a frequent survey differs from those of the slower ones, in one domain."""
