# What `preset:=NAME` stands for in the launch files. The topics are named as the launch arguments are.
# stereo.launch.py reads those under `stereo` too, in place of any of the same name.
# `body` is the driver's own frame. It is the base only where TF does not place the camera on base_link.

# The EuRoC MAV bags, which carry neither camera_info nor TF: add calibration:=mav0/cam0/sensor.yaml.
# For stereo, give a file with both cameras, such as Kalibr's camchain.
euroc:
  topics:
    image: /cam0/image_raw
    imu: /imu0
  stereo:
    right: /cam1/image_raw

# realsense2_camera with enable_gyro:=true enable_accel:=true, and unite_imu_method left off.
# For depth, start the driver with align_depth.enable:=true enable_sync:=true too, and use rgbd.launch.py.
# For the infrared pair, start it with enable_infra1:=true enable_infra2:=true, and use stereo.launch.py. The
# projector's dots travel with the camera, so turn it off: ros2 param set /camera/camera depth_module.emitter_enabled 0.
# The driver gives the lenses and the baseline on camera_info, and the mounting on /tf_static.
realsense:
  topics:
    image: /camera/camera/color/image_raw
    camera_info: /camera/camera/color/camera_info
    gyro: /camera/camera/gyro/sample
    accel: /camera/camera/accel/sample
  stereo:
    image: /camera/camera/infra1/image_rect_raw
    camera_info: /camera/camera/infra1/camera_info
    right: /camera/camera/infra2/image_rect_raw
    right_camera_info: /camera/camera/infra2/camera_info
  body: camera_link

# depthai_ros_driver 3.3's driver.launch.py, with left.i_publish_topic and right.i_publish_topic set to true in its
# parameter file. On a Pro, also set driver.i_enable_ir to false: its projector is on by default. These images are
# undistorted but not rectified, and only TF has the rotation between them, so leave publish_tf_from_calibration on.
# Version 2.10 has the same topics, of raw images. There the names are camera.launch.py and camera.i_enable_ir.
oak_d:
  topics:
    image: /oak/left/image_raw
    camera_info: /oak/left/camera_info
    imu: /oak/imu/data
  stereo:
    right: /oak/right/image_raw
    right_camera_info: /oak/right/camera_info
  body: oak

# zed_wrapper 5.4's zed_camera.launch.py with publish_tf:=false publish_imu_tf:=true, and with video.publish_left_right
# and video.publish_gray set to true in its parameter file. Leave its positional tracking on, or it publishes no
# transforms for its cameras.
zed:
  topics:
    image: /zed/zed_node/left/gray/rect/image
    camera_info: /zed/zed_node/left/gray/rect/camera_info
    imu: /zed/zed_node/imu/data
  stereo:
    right: /zed/zed_node/right/gray/rect/image
    right_camera_info: /zed/zed_node/right/gray/rect/camera_info
  body: zed_camera_link
