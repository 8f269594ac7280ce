"""The mathematics. Nothing here knows ROS or files."""
