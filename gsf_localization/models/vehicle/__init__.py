"""Motion, wheels, yaw rate and tilt, with the IMU in ``imu``.

Assumes a vehicle that moves along its heading, and readings with white noise that may be late.
Learns their scales and delays, the gyro's bias, the slope and the antenna's lever arm. Offers
``dead_reckoning``, one step of any mixture, and ``coasting`` for the pose between steps.
"""
