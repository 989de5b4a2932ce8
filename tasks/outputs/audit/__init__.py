"""Answering for a figure, by computing it again from its vintage's snapshot."""
