"""The TensorFlow trainer and the int8 export."""
