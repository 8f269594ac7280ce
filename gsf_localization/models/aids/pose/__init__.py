"""Poses in a frame that is fixed to the ground: their ``aid``, their ``frame`` and its
``survey``."""
