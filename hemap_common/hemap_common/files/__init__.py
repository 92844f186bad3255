"""Reading users' text files, and writing folders without loss."""
