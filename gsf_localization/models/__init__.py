"""The physics, a room a sensor or job.

Every room may use ``state``, ``extra_states``, ``distances``, ``antenna`` and ``anchor``.
``epochs`` joins the rooms into the update by one epoch, ``receivers`` chooses the primary source of
position, ``rtk`` holds the fixed solution, and ``track`` has all.
"""
