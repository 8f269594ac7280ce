"""The one way in: the ``table`` of inputs, a vehicle's ``channels``, and their messages."""
