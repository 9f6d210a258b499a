"""The software receiver: radio samples to fixes and observables."""
