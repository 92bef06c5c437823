"""Users' files of any kind: safe writing, arrays, tables of text, and code."""
