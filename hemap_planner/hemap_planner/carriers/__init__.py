"""What carries the camera: which poses each carrier can reach, and what a move costs."""
