"""Reading and safe writing: text, arrays, boxes and video."""
