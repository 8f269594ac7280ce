"""Simulated drives. They share no model with the filter but the geodesy.

Offers ``drive.simulate``, which gives the measurements and the truth of a ``Scenario``.
"""
