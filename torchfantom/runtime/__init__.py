"""What a computation may use: threads, memory, time, and the terminal."""
