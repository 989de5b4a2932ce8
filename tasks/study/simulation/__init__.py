"""Simulated populations, and rotating samples from any population. The demo and the study share them."""
