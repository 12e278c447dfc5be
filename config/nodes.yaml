# A parameter file to copy and pass as `params:=FILE`. The values here are the defaults.
# `gyro-track settings` lists every dotted name, and `gyro-track run --config` reads the same file.
/**:
  ros__parameters:
    image_transport: auto
    publish_map_tf: true
    publish_odom_tf: true
    imu:
      gyro_unit: rad/s
      accel_unit: m/s^2
    gyro:
      max_wait: 0.1
    tracker:
      method: adaptive
      max_features: 300
