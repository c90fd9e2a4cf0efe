"""Figures. They present results, and compute nothing of their own."""
