"""From a graph to a pipeline, and what that costs on a device."""
