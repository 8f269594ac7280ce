"""``migrate``: a robot's robot_localization files to one parameter file of ours."""
