# novatel/oem7/oem7raw from novatel_oem7_driver. Start this node first:
# the receiver sends ephemerides only when they change.
/**:
  ros__parameters:
    gnss:
      input: novatel
