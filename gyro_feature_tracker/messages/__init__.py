"""ROS messages to and from our types, with no rclpy: bags and nodes share it."""
