# robot_localization: its map filter fuses gsf/pose and sends map -> odom itself.
/**:
  ros__parameters:
    gnss:
      input: raw
    frames:
      tf: none
    output:
      rate: 5.0
