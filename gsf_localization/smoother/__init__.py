"""The best track in hindsight.

Assumes that a drive run backwards is a drive too. Offers ``passes.Smoother``, which runs the filter
in both directions and combines the two.
"""
