"""One module for each command or family of commands. All are loaded at start-up."""
