# What `gsf-localization play` publishes, whatever the recording held.
/**:
  ros__parameters:
    gnss:
      input: ranges
    odometry:
      type: odometry
      use_imu: false
