"""The configuration: a pydantic model for each section of panelalign.toml, and for the design of a study."""
