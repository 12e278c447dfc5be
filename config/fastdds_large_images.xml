<?xml version="1.0" encoding="UTF-8"?>
<!--
  Fast DDS shares 512 kB of memory by default, and a larger image overwrites itself before it has been read.
  The sender's setting is the one that counts, so set this in the camera driver's environment:

    export FASTDDS_DEFAULT_PROFILES_FILE=/path/to/fastdds_large_images.xml     # Kilted and later
    export FASTRTPS_DEFAULT_PROFILES_FILE=/path/to/fastdds_large_images.xml    # Jazzy and earlier

  It declares no network transport of its own, so ROS_AUTOMATIC_DISCOVERY_RANGE keeps its meaning.
-->
<dds xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <profiles>
    <transport_descriptors>
      <transport_descriptor>
        <transport_id>large_shared_memory</transport_id>
        <type>SHM</type>
        <maxMessageSize>4194304</maxMessageSize>
        <segment_size>33554432</segment_size>
        <port_queue_capacity>4096</port_queue_capacity>
      </transport_descriptor>
    </transport_descriptors>
    <participant profile_name="large_images" is_default_profile="true">
      <rtps>
        <userTransports>
          <transport_id>large_shared_memory</transport_id>
        </userTransports>
        <useBuiltinTransports>true</useBuiltinTransports>
      </rtps>
    </participant>
  </profiles>
</dds>
