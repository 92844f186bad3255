"""What knows nothing of tanks: geometry, camera models, files, settings and errors."""
