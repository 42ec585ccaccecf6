"""What is asked, and what is known of it."""
