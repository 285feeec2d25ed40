"""The gateway as a Linux process: its log, its priority, and systemd."""
