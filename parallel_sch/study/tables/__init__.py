"""The user's own data, from files and arrays: profiles, noise modes and Brownian increments."""
