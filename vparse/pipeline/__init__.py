"""A `Scene`, and the calls that make and use one: `fit`, `detect`, `watch` and `update`."""
