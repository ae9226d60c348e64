"""What keeps the pipeline running unattended: scheduler, health, systemd and logging."""
