"""AprilTags in an image: their detection, their size, and the poses that they give."""
