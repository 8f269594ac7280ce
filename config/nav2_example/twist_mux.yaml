# The lock holds Nav2 while gsf/stop is true or silent. find-heading and a joystick outrank it.
/**:
  ros__parameters:
    topics:
      navigation:
        topic: cmd_vel_nav
        timeout: 0.5
        priority: 10
      heading:
        topic: cmd_vel_heading
        timeout: 0.5
        priority: 90
      joystick:
        topic: cmd_vel_joy
        timeout: 0.5
        priority: 100
    locks:
      localization:
        topic: gsf/stop
        timeout: 0.5
        priority: 50
