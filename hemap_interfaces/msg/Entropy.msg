# What is left to learn about each patch of the site's reference cloud.
# It is sent after each look, and at most once a second on the move.

std_msgs/Header header
string mission  # tells one mission's belief from the last one's
string site  # the site's fingerprint

float32[] patches  # nats, in the cloud's order
float32[] regions  # their sum over each region's inspectable patches
float64 coverage  # the cleared share of the inspectable surface
float32[] flat  # the part of `patches` that only colour can remove; empty with no colour
uint8[] cleared  # 1 for each patch that is cleared of solid objects
float32 flat_size  # metres across the objects that colour clears of; 0 if it has seen nothing
