"""The built-in loaders."""
