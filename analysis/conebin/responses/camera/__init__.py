"""The response of any camera, far or near, from Monte Carlo. Events stay their own rows."""
