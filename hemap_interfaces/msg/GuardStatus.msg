# Whose commands reach the wheels. Sent whenever that changes.

uint8 NAVIGATION=0
uint8 HELD=1  # nobody's: an input is stale, or the mission is recovering or ending
uint8 TELEOP=2
uint8 EMERGENCY_STOP=3

uint8 state
string[] stale  # of odometry, lidar, camera, pose and nav2_pose, and the nodes of a running mission
string[] stale_topics  # where each of those should come
