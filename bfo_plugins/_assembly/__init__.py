"""From names and keywords to plugins that are ready to be called."""
