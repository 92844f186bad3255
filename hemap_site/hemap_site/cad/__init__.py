"""Reading a model, and bringing it into metres with Z up."""
