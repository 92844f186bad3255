"""What the commands and `import hemap` share: a job's settings, its frames and its progress."""
