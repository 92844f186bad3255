# Something that is not in the model.

geometry_msgs/Point position  # the centre of its bounding box
geometry_msgs/Vector3 size
float32 confidence  # ranks findings, from 0 to 1; it is not a calibrated probability
string region
bool by_colour  # only colour shows it, so its height is not measured
