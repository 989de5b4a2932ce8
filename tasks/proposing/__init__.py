"""Proposing a configuration from an office's own files."""
