"""The AprilTags of a site: where they are, where to put them, and their patterns."""
