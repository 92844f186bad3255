"""What several subcommands have in common: options, and the ending of a run."""
