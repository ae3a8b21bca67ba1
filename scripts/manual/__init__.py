"""What makes the manual: its site, its generated tables and the README's animation."""
