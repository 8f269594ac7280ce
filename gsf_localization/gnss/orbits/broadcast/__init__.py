"""The navigation messages that the satellites send, a file a constellation."""
