"""The maps in which the scores of many frames add up, and their prior."""
