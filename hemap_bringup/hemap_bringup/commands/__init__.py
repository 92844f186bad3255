"""The subcommands of `hemap`, one to a module. Each imports what is slow only when it runs."""
