"""The study of Holm et al. (2023), rebuilt. Start at `run.run_study`."""
