"""The stepper, and its two drivers: replaying a history, and simulating one."""
