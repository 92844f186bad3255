# How sure the robot is of which part of the site it is in. Times are the frames' stamps, in seconds.

std_msgs/Header header
bool lost  # its pose is only the best of several guesses, and frames give no evidence
bool adrift  # lost, and the lidar's scan fits nowhere
float64 confirmed  # frames up to this time were taken where they were believed to be
float64[2] revoked  # the last loss: frames after the first time, and up to the second
float32[] lookouts  # x, y, yaw, and how many like places a view from there would rule out
uint32 losses  # how often it has become lost
uint32 moves  # how often its pose has jumped to another place
bool symmetric  # the whole site looks the same from another pose
bool unwatched  # neither a scan nor a tag has fitted the model, though there is a lidar
