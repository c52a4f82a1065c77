"""What the user states: the problem, its media, its data, and the settings of upscaling."""
