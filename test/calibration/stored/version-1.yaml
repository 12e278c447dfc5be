cam0:
  camera_model: pinhole
  resolution: [640, 480]
  intrinsics: [400.0, 401.0, 320.5, 240.5]
  distortion_model: radtan
  distortion_coeffs: [-0.25, 0.07, 0.001, -0.002]
  T_cam_imu:
  - [0.0, -1.0, 0.0, 0.01]
  - [0.0, 0.0, -1.0, 0.02]
  - [1.0, 0.0, 0.0, 0.03]
  - [0.0, 0.0, 0.0, 1.0]
  timeshift_cam_imu: -0.012
  cam_overlaps: []
  gyro_feature_tracker:
    format_version: 1
    gyro_bias: [0.01, -0.02, 0.03]
    gyro_scale: 1.02
    gyro_trusted: true
    mounting_sigma: 0.004
    bias_sigma: 0.0005
    time_offset_sigma: 0.0006
    scale_sigma: 0.003
    focal_sigma: 0.007
    readout_time: 0.025
