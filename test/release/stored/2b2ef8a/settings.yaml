imu:
  gyro_unit: rad/s
  accel_unit: m/s^2
  gyro_range: 0.0
  gravity: auto
gyro:
  max_wait: 0.1
  noise_density: 0.0003
tracker:
  method: adaptive
  max_features: 300
  mask: ''
  threads: 1
  selector: integer
  selections: 1000
  edge_features: true
  use_travel: false
  klt_window: 21
  descent_prior_weight: 0.003
  multi_prior_weight: 0.003
  multi_rank_weight: 0.01
bearing:
  enabled: true
  lines: 20
  use_compass: true
  declination: 0.0
odometry:
  position: true
rgbd:
  min_depth: 0.1
  max_depth: 20.0
  mask: ''
anchors:
  enabled: true
  spacing: 0.2
  interval: 1.0
  matches: 2
  max_count: 1000
  max_memory: 64.0
  brownian_rotation: 0.0
  brownian_translation: 0.0
self_calibration:
  enabled: true
  time_offset: true
