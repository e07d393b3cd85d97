"""The default model: the Gaussian-exponential curve as a posterior."""
