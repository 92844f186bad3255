"""The files under a run's `state/`, its manifest and its log."""
