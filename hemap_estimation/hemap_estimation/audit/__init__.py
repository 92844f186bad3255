"""The audit: virtual cubes planted in a recording's own frames, and how many the detector finds."""
