"""From one series to intervals and a test. See "Inference from one series" in docs/mathematics.md."""
