"""What the terminal shows: progress, the live panel and the summary."""
