"""The inspector's entries on a run, and which of them stand. It touches no file."""
