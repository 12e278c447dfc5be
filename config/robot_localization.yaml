# robot_localization's ekf_node, fusing wheel odometry with this package's velocity, turn rates and tilt.
# The filter then owns odom -> base_link, so launch with publish_odom_tf:=false. map -> odom is reckoned against the
# filter's transform. TF must place the camera on base_link, or the pose that is fused here is the camera's.
ekf_filter_node:
  ros__parameters:
    frequency: 30.0
    two_d_mode: false
    publish_tf: true
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: odom

    # In each list: x y z, roll pitch yaw, vx vy vz, the three turn rates, ax ay az.
    odom0: base/odom  # not wheel/odom, which pose_fusion reads itself: the wheels would count twice
    odom0_config: [false, false, false,  false, false, false,  true, true, false,  false, false, false,  false, false, false]

    # Until the position is observed, the velocities' variance is 1e6, which says "unknown". Position and yaw are the
    # integrals of what is fused here, so fusing them too would count them twice. Without wheels, drop odom0 and fuse
    # the whole pose instead: the first six.
    odom1: odom
    odom1_config: [false, false, false,  true, true, false,  true, true, true,  true, true, true,  false, false, false]
    odom1_queue_size: 10
