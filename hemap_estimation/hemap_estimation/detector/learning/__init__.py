"""What a run learns of its camera and of the structure as it was built."""
