"""What the view looks like when it is empty, and so what is foreground."""
