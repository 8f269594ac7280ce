"""A further odometry beside the wheels: its ``aid``, and its ``comparison`` with them."""
