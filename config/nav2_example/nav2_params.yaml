# Nav2 on Jazzy or Kilted, for a differential or a skid-steered robot in the open, with no map.
# It sees no obstacles: add an obstacle layer with your lidar to both costmaps, and set robot_radius.
/**/bt_navigator:
  ros__parameters:
    global_frame: map
    robot_base_frame: base_link
    odom_topic: gsf/odometry_local
    default_server_timeout: 200
    wait_for_service_timeout: 5000

/**/controller_server:
  ros__parameters:
    controller_frequency: 20.0
    odom_topic: gsf/odometry_local
    min_x_velocity_threshold: 0.001
    min_y_velocity_threshold: 0.5
    min_theta_velocity_threshold: 0.001
    failure_tolerance: 0.5
    progress_checker_plugins: [progress_checker]
    goal_checker_plugins: [goal_checker]
    controller_plugins: [FollowPath]
    progress_checker:
      plugin: nav2_controller::SimpleProgressChecker
      required_movement_radius: 0.3
      movement_time_allowance: 600.0   # the lock may hold the robot for long
    goal_checker:
      plugin: nav2_controller::SimpleGoalChecker
      xy_goal_tolerance: 0.15
      yaw_goal_tolerance: 0.15
      stateful: true
    FollowPath:
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController
      desired_linear_vel: 0.6
      lookahead_dist: 0.8
      min_approach_linear_velocity: 0.1
      approach_velocity_scaling_dist: 0.6
      transform_tolerance: 0.3
      use_rotate_to_heading: true
      rotate_to_heading_angular_vel: 0.6
      rotate_to_heading_min_angle: 0.5
      max_angular_accel: 6.0
      allow_reversing: false

/**/local_costmap:
  ros__parameters:
    global_frame: odom
    robot_base_frame: base_link
    initial_transform_timeout: 3600.0
    update_frequency: 5.0
    publish_frequency: 2.0
    rolling_window: true
    width: 6
    height: 6
    resolution: 0.05
    robot_radius: 0.4
    plugins: [inflation_layer]
    inflation_layer:
      plugin: nav2_costmap_2d::InflationLayer
      inflation_radius: 0.7

/**/global_costmap:
  ros__parameters:
    global_frame: map
    robot_base_frame: base_link
    initial_transform_timeout: 3600.0   # or Nav2 gives up if the first fix takes over 60 s
    update_frequency: 1.0
    publish_frequency: 0.2
    rolling_window: true
    width: 100   # so a waypoint may be up to 50 m from the last
    height: 100
    resolution: 0.1
    robot_radius: 0.4
    plugins: [inflation_layer]
    inflation_layer:
      plugin: nav2_costmap_2d::InflationLayer
      inflation_radius: 0.7

/**/planner_server:
  ros__parameters:
    planner_plugins: [GridBased]
    GridBased:
      plugin: nav2_navfn_planner::NavfnPlanner
      tolerance: 0.2
      use_astar: true
      allow_unknown: true

/**/behavior_server:
  ros__parameters:
    local_frame: odom
    global_frame: map
    robot_base_frame: base_link
    transform_tolerance: 0.3
    behavior_plugins: [spin, backup, wait]
    spin:
      plugin: nav2_behaviors::Spin
    backup:
      plugin: nav2_behaviors::BackUp
    wait:
      plugin: nav2_behaviors::Wait

/**/waypoint_follower:
  ros__parameters:
    stop_on_failure: true
    waypoint_task_executor_plugin: wait_at_waypoint
    wait_at_waypoint:
      plugin: nav2_waypoint_follower::WaitAtWaypoint
      waypoint_pause_duration: 0
