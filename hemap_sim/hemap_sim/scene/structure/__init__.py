"""The structure as it was built: bent plate, weld beads, paint and misplaced tags."""
