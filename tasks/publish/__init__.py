"""Drafting a vintage, and writing it."""
