cam0:
  camera_model: pinhole
  resolution: [160, 120]
  intrinsics: [97.42531660804998, 97.42531660804998, 79.5, 59.5]
  distortion_model: radtan
  distortion_coeffs: [0.0, 0.0, 0.0, 0.0]
  T_cam_imu:
  - [-8.601508938986822e-05, -0.9999998676538675, -0.0005072412168635028, 0.0]
  - [-7.931611341516743e-05, 0.0005072480395261333, -0.9999998682041816, 0.0]
  - [0.9999999931551792, -8.597484565155353e-05, -7.935973390344923e-05, 0.0]
  - [0.0, 0.0, 0.0, 1.0]
  timeshift_cam_imu: 0.0
  cam_overlaps: []
  gyro_feature_tracker:
    format_version: 1
    gyro_bias: [0.01106537007056068, -0.054701367853733154, 0.014808933256390069]
    gyro_scale: 0.9999274400578332
    gyro_trusted: true
    mounting_sigma: 0.010000000000000005
    bias_sigma: 0.03024921887887298
    time_offset_sigma: 0.05
    scale_sigma: 0.009960955465515809
    focal_sigma: 0.0
    readout_time: 0.0
