"""The commands that prepare a site for inspection."""
