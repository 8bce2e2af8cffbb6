"""Explains one design from a study's results, with no further simulation. See docs/explanation.md.

`findings` holds what is reported, and `explainer` puts it together. Each other module computes one part.
"""
