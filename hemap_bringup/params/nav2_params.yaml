# Nav2 for a TurtleBot3 Burger in passages about twice its width.
# Sections named hemap_slam, hemap_detector, hemap_planner, hemap_mission and hemap_guard may be added.

map_server:
  ros__parameters:
    yaml_filename: ""  # the launch file puts in the site's

bt_navigator:
  ros__parameters:
    global_frame: map
    robot_base_frame: base_link
    odom_topic: odom
    transform_tolerance: 0.5
    bt_loop_duration: 20
    default_server_timeout: 15000  # ms; a Python server misses the stock 20
    wait_for_service_timeout: 15000
    # This replaces Nav2's list. Add any other plugin that your tree uses.
    plugin_lib_names:
      - hemap_bt_nodes
      - nav2_compute_path_to_pose_action_bt_node
      - nav2_compute_path_through_poses_action_bt_node
      - nav2_follow_path_action_bt_node
      - nav2_spin_action_bt_node
      - nav2_wait_action_bt_node
      - nav2_back_up_action_bt_node
      - nav2_drive_on_heading_bt_node
      - nav2_clear_costmap_service_bt_node
      - nav2_remove_passed_goals_action_bt_node
      - nav2_truncate_path_action_bt_node
      - nav2_goal_reached_condition_bt_node
      - nav2_goal_updated_condition_bt_node
      - nav2_is_battery_low_condition_bt_node
      - nav2_is_path_valid_condition_bt_node
      - nav2_is_stuck_condition_bt_node
      - nav2_time_expired_condition_bt_node
      - nav2_distance_traveled_condition_bt_node
      - nav2_transform_available_condition_bt_node
      - nav2_rate_controller_bt_node
      - nav2_distance_controller_bt_node
      - nav2_single_trigger_bt_node
      - nav2_recovery_node_bt_node
      - nav2_pipeline_sequence_bt_node
      - nav2_round_robin_node_bt_node

planner_server:
  ros__parameters:
    expected_planner_frequency: 0.5
    planner_plugins: [GridBased]
    GridBased:
      plugin: nav2_navfn_planner/NavfnPlanner
      tolerance: 0.1
      allow_unknown: false

controller_server:
  ros__parameters:
    controller_frequency: 10.0
    failure_tolerance: 1.5
    progress_checker_plugin: progress_checker
    goal_checker_plugins: [goal_checker]
    controller_plugins: [FollowPath]
    progress_checker:
      plugin: nav2_controller::SimpleProgressChecker
      required_movement_radius: 0.1
      movement_time_allowance: 15.0
    goal_checker:
      plugin: nav2_controller::SimpleGoalChecker
      xy_goal_tolerance: 0.06
      yaw_goal_tolerance: 0.15
      stateful: true
    FollowPath:
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController
      desired_linear_vel: 0.2
      lookahead_dist: 0.18  # a longer one cuts the corners of an opening
      transform_tolerance: 0.5
      # A route may double back. Keep to the near part of it.
      max_robot_pose_search_dist: 0.5
      min_approach_linear_velocity: 0.14
      approach_velocity_scaling_dist: 0.12
      max_allowed_time_to_collision_up_to_carrot: 0.6
      use_cost_regulated_linear_velocity_scaling: false
      regulated_linear_scaling_min_radius: 0.25
      regulated_linear_scaling_min_speed: 0.08
      use_rotate_to_heading: true
      rotate_to_heading_min_angle: 0.5
      rotate_to_heading_angular_vel: 1.5
      max_angular_accel: 6.0  # from the odometry's speed, which lags: the robot gets about half

behavior_server:
  ros__parameters:
    global_frame: odom  # that of the local costmap
    robot_base_frame: base_link
    transform_tolerance: 0.5
    cycle_frequency: 10.0
    simulate_ahead_time: 1.0
    max_rotational_vel: 1.2
    behavior_plugins: [spin, backup, drive_on_heading, wait]
    spin:
      plugin: nav2_behaviors/Spin
    backup:
      plugin: nav2_behaviors/BackUp
    drive_on_heading:
      plugin: nav2_behaviors/DriveOnHeading
    wait:
      plugin: nav2_behaviors/Wait

# Commands go through these two, and then hemap_guard. One whose section is missing is left out.
velocity_smoother:
  ros__parameters:
    smoothing_frequency: 20.0
    feedback: OPEN_LOOP
    max_velocity: [0.22, 0.0, 2.0]
    min_velocity: [-0.22, 0.0, -2.0]
    max_accel: [1.0, 0.0, 6.0]
    max_decel: [-2.5, 0.0, -12.0]
    velocity_timeout: 0.4

collision_monitor:
  ros__parameters:
    base_frame_id: base_link
    odom_frame_id: odom
    base_shift_correction: false  # it would wait for the odometry, with a command in hand
    source_timeout: 2.0  # an older scan is ignored: hemap_guard has stopped the robot by then
    polygons: [body]
    body:
      type: circle
      radius: 0.105  # the launch file puts in the site's
      action_type: approach  # "stop" would also forbid backing away
      time_before_collision: 0.5
      # It stops for a collision within one step, which must reach past the lidar's blind 0.12 m.
      simulation_time_step: 0.25
      max_points: 5
    observation_sources: [scan]
    scan:
      type: scan
      topic: scan

# In the odometry's frame, so that it follows the robot even if the SLAM does not. It has the
# static layer too: stiffeners are lower than the lidar, and only the map has them.
local_costmap:
  local_costmap:
    ros__parameters:
      update_frequency: 4.0
      rolling_window: true
      width: 2
      height: 2
      global_frame: odom
      robot_base_frame: base_link
      robot_radius: 0.105  # the launch file puts in the site's
      footprint_padding: 0.005
      resolution: 0.025
      transform_tolerance: 0.5
      publish_frequency: 0.5
      plugins: [static_layer, lidar_layer, detector_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_subscribe_transient_local: true
      lidar_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        max_obstacle_height: 1000.0  # a site's floor may be at any height
        observation_sources: scan
        scan:
          topic: scan
          data_type: LaserScan
          marking: true
          clearing: true
          obstacle_max_range: 1.0  # farther off, a small error of heading would close a passage
          raytrace_max_range: 1.5
          min_obstacle_height: -1000.0
          max_obstacle_height: 1000.0
      # What the depth camera has found. In the lidar's layer, rays would clear a low object.
      detector_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        max_obstacle_height: 1000.0
        observation_sources: findings
        findings:
          topic: hemap/obstacles
          data_type: PointCloud2
          marking: true
          clearing: false
          obstacle_max_range: 100000.0  # measured from the map's origin
          min_obstacle_height: -1000.0
          max_obstacle_height: 1000.0
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 0.35
        cost_scaling_factor: 8.0

global_costmap:
  global_costmap:
    ros__parameters:
      update_frequency: 1.0
      track_unknown_space: true
      global_frame: map
      robot_base_frame: base_link
      robot_radius: 0.105  # the launch file puts in the site's
      footprint_padding: 0.005
      resolution: 0.025
      transform_tolerance: 0.5
      publish_frequency: 0.5
      plugins: [static_layer, lidar_layer, detector_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_subscribe_transient_local: true
      lidar_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        max_obstacle_height: 1000.0
        observation_sources: scan
        scan:
          topic: scan
          data_type: LaserScan
          marking: true
          clearing: true
          obstacle_max_range: 1.0
          raytrace_max_range: 1.5
          min_obstacle_height: -1000.0
          max_obstacle_height: 1000.0
      detector_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        max_obstacle_height: 1000.0
        observation_sources: findings
        findings:
          topic: hemap/obstacles
          data_type: PointCloud2
          marking: true
          clearing: false
          obstacle_max_range: 100000.0
          min_obstacle_height: -1000.0
          max_obstacle_height: 1000.0
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 0.35
        cost_scaling_factor: 8.0
