"""The front door to early-outbreak theory."""
