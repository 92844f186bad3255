"""The geometry that is derived from a model: volumes, surface patches and lines of sight."""
