# A frame, with the SLAM's estimate of where it was taken.

std_msgs/Header header  # the depth image's stamp, in the map frame
uint32 sequence
bool look  # taken standing at a waypoint, not on the move
bool glance  # taken on arrival at a waypoint, with no time to settle

geometry_msgs/PoseWithCovariance pose  # of the depth image's optical frame
sensor_msgs/Image depth
sensor_msgs/CameraInfo depth_info

sensor_msgs/Image colour  # empty if none was taken at that moment
sensor_msgs/CameraInfo colour_info
geometry_msgs/Transform depth_from_colour  # with the motion between the two exposures
float32 turn_rate  # rad/s; colour is no evidence from a camera that turns fast
float32 speed  # m/s; motion blurs the colour image
