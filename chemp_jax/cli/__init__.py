"""What the commands share: flags, config files and terminal output."""
