"""What the field trial adds to the standard one: steel as it is built, and a stereo camera."""
