"""Whether the robot is where it believes: in a tank, the next bay looks the same."""
