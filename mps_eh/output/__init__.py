"""A result's fields, and their forms as JSON, text, HTML and CSV."""
