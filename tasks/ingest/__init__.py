"""The first stage of a run, which reads the cells of the extracts as they are."""
