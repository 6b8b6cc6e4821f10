"""The built-in components, registered by entry point as a third party's would be."""
