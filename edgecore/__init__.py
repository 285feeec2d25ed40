"""Poll the sensor that will most improve the answers that clients are about to ask for."""
