"""Files and bags in, one stream of measurements out; and the writers."""
