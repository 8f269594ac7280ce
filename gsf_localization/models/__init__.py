"""The physics: what each sensor says about the state, and how it may fail."""
