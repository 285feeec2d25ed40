"""The TensorFlow trainer and the int8 export. Start at `trainer.train`."""

import os

# TensorFlow reads these when it is first imported. Its start-up notices would bury the progress.
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
os.environ["KERAS_BACKEND"] = "tensorflow"
