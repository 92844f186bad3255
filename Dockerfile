# HEMaP on ROS 2 Humble, installed as docs/ros.md describes. This image has never been built.
FROM ros:humble

WORKDIR /opt/hemap
COPY . .
RUN apt-get update \
    && apt-get install --yes --no-install-recommends python3-pip libusb-1.0-0 libgl1 libegl1 \
    && rosdep update --rosdistro humble \
    && rosdep install --yes --from-paths . --ignore-src --rosdistro humble \
    && rm -rf /var/lib/apt/lists/*
RUN python3 -m pip install --no-cache-dir --upgrade pip \
    && python3 -m pip install --no-cache-dir . "numpy<2"
RUN . /opt/ros/humble/setup.sh && colcon build && rm -rf build log

WORKDIR /data
ENTRYPOINT ["bash", "-c", "source /opt/hemap/install/setup.bash && exec \"$@\"", "--"]
CMD ["ros2", "launch", "hemap_bringup", "sim.launch.py"]
