"""How the model changes with time: the timeline, processes, and parameters that vary."""
