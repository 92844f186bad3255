# The tests that need ROS. CONTRIBUTING.md describes the levels.

ROS_PYTEST_ARGS ?=

.PHONY: test-nodes test-system bench-ros

test-nodes: setup-dev ## The planner, detector and guard nodes on real rclpy, with no ROS installed
	@scripts/test_nodes.sh "$(VENV)" $(ROS_PYTEST_ARGS)

test-system: ## Whole missions on Humble with Nav2, from ROS_SETUP
	@scripts/test_system.sh "$(ROS_SETUP)" hemap_bringup/test/ros/system $(ROS_PYTEST_ARGS)

bench-ros: ## A mission on Humble with no tags, beside AMCL and the embedded robot. Takes STEPS, GOAL, SEED, TRIAL and SPEED
	@scripts/test_system.sh "$(ROS_SETUP)" hemap_bringup/test/ros/long_mission.py -s $(ROS_PYTEST_ARGS)
