# Each node, given a calibration file with a mounting.
pose_fusion:
  subscriptions: {bearing: sensor_msgs/msg/Imu, camera_info: sensor_msgs/msg/CameraInfo, depth: sensor_msgs/msg/Image,
    frame_motion: sensor_msgs/msg/Imu, image: sensor_msgs/msg/Image, imu/data: sensor_msgs/msg/Imu, imu/rest_bias: sensor_msgs/msg/Imu,
    /tf: tf2_msgs/msg/TFMessage, /tf_static: tf2_msgs/msg/TFMessage, tracks: sensor_msgs/msg/PointCloud2}
  publishers: {calibration/gyro: std_msgs/msg/String, /diagnostics: diagnostic_msgs/msg/DiagnosticArray, odom: nav_msgs/msg/Odometry,
    path: nav_msgs/msg/Path, pose: geometry_msgs/msg/PoseWithCovarianceStamped, /tf: tf2_msgs/msg/TFMessage}
  services: {pose_fusion/reset: std_srvs/srv/Trigger, pose_fusion/save_calibration: std_srvs/srv/Trigger}
  parameters: [use_sim_time, rgbd.min_depth, rgbd.max_depth, rgbd.mask, anchors.enabled, anchors.spacing, anchors.interval,
    anchors.matches, anchors.max_count, anchors.max_memory, anchors.brownian_rotation, anchors.brownian_translation,
    self_calibration.enabled, self_calibration.time_offset, calibration, image_transport, map_frame, odom_frame,
    base_frame, base_from_camera, publish_map_tf, publish_odom_tf, save_calibration_to]
imu_bridge:
  subscriptions: {imu/accel: sensor_msgs/msg/Imu, imu/data_raw: sensor_msgs/msg/Imu, imu/gyro: sensor_msgs/msg/Imu}
  publishers: {/diagnostics: diagnostic_msgs/msg/DiagnosticArray, imu/data: sensor_msgs/msg/Imu, imu/rest_bias: sensor_msgs/msg/Imu}
  services: {imu_bridge/reset: std_srvs/srv/Trigger}
  parameters: [use_sim_time, imu.gyro_unit, imu.accel_unit, imu.gyro_range, imu.gravity, calibration]
gyro_flow:
  subscriptions: {calibration/gyro: std_msgs/msg/String, image: sensor_msgs/msg/Image, imu/data: sensor_msgs/msg/Imu}
  publishers: {/diagnostics: diagnostic_msgs/msg/DiagnosticArray, frame_motion: sensor_msgs/msg/Imu}
  services: {gyro_flow/reset: std_srvs/srv/Trigger}
  parameters: [use_sim_time, gyro.max_wait, gyro.noise_density, calibration, image_transport]
feature_tracker:
  subscriptions: {camera_info: sensor_msgs/msg/CameraInfo, frame_motion: sensor_msgs/msg/Imu, image: sensor_msgs/msg/Image}
  publishers: {/diagnostics: diagnostic_msgs/msg/DiagnosticArray, tracks: sensor_msgs/msg/PointCloud2, tracks/image: sensor_msgs/msg/Image,
    tracks/vins_fusion: sensor_msgs/msg/PointCloud, tracks/vins_mono: sensor_msgs/msg/PointCloud}
  services: {feature_tracker/reset: std_srvs/srv/Trigger}
  parameters: [use_sim_time, tracker.method, tracker.max_features, tracker.mask, tracker.threads, tracker.selector,
    tracker.selections, tracker.klt_window, tracker.descent_prior_weight, tracker.multi_prior_weight, tracker.multi_rank_weight,
    calibration, image_transport]
edge_bearing:
  subscriptions: {calibration/gyro: std_msgs/msg/String, camera_info: sensor_msgs/msg/CameraInfo, compass: geometry_msgs/msg/Vector3Stamped,
    frame_motion: sensor_msgs/msg/Imu, image: sensor_msgs/msg/Image, imu/mag: sensor_msgs/msg/MagneticField}
  publishers: {bearing: sensor_msgs/msg/Imu, /diagnostics: diagnostic_msgs/msg/DiagnosticArray}
  services: {edge_bearing/reset: std_srvs/srv/Trigger}
  parameters: [use_sim_time, bearing.enabled, bearing.lines, bearing.use_compass, bearing.declination, calibration,
    image_transport]
