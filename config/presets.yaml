# What `preset:=NAME` stands for in the launch files. The topics are named as the launch arguments are.

# The EuRoC MAV bags, which carry neither camera_info nor TF: add calibration:=mav0/cam0/sensor.yaml.
euroc:
  topics:
    image: /cam0/image_raw
    imu: /imu0

# realsense2_camera with enable_gyro:=true enable_accel:=true, and unite_imu_method left off.
# For depth, start the driver with align_depth.enable:=true enable_sync:=true too, and use rgbd.launch.py.
# The driver gives the lens on camera_info and the mounting on /tf_static. Where a robot's description has camera_link
# under base_link, the transform from odom goes to base_link.
realsense:
  topics:
    image: /camera/camera/color/image_raw
    camera_info: /camera/camera/color/camera_info
    gyro: /camera/camera/gyro/sample
    accel: /camera/camera/accel/sample
  parameters:
    base_frame: camera_link
