"""Reaction networks, their formulas, and the Python DSL."""
