"""Parsers of single cells, in the many ways in which offices write codes, numbers, dates and periods."""
