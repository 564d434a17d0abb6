"""Global fits from the object model."""
