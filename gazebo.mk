# The tests that need Gazebo Fortress, ros_gz and apriltag_ros. docs/gazebo.md describes them.

.PHONY: test-gazebo bench-gazebo

test-gazebo: ## Headless missions in Gazebo, with tags, without, and by colour, from ROS_SETUP
	@scripts/test_system.sh "$(ROS_SETUP)" hemap_bringup/test/ros/gazebo -s $(ROS_PYTEST_ARGS)

bench-gazebo: ## Three 35-step Gazebo missions in the paper's tank, scored
	@scripts/test_system.sh "$(ROS_SETUP)" hemap_bringup/test/ros/gazebo/long_missions.py -s $(ROS_PYTEST_ARGS)
